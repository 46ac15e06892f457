package cluster

import "syscall"

// tied has a child killed with the test binary, which runs no clean-up when it times out.
func tied() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

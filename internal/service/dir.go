package service

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// LockDir creates the named folder inside data and keeps other processes out of
// it until unlock is called or this one dies. Only its owner can read it: it holds calls.
func LockDir(data, name string) (dir string, unlock func(), err error) {
	dir = filepath.Join(data, name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", nil, fmt.Errorf("cannot use the data folder: %w; choose another with --data", err)
	}
	lock := flock.New(dir + ".lock")
	if locked, err := lock.TryLock(); err != nil {
		return "", nil, fmt.Errorf("cannot lock the data folder: %w; choose another with --data", err)
	} else if !locked {
		return "", nil, fmt.Errorf("the data folder %s is in use by another Baton process; stop that, or choose another with --data", data)
	}
	return dir, func() { _ = lock.Unlock() }, nil
}

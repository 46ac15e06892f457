package config

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
)

// defaultSIP is where Baton listens when nothing says otherwise.
const defaultSIP = "127.0.0.1:5060"

const maxFileBytes = 32 << 20

// Source says where a configuration comes from.
type Source struct {
	// Path names the file. With none, the defaults stand.
	Path string
	// Lookup gives the value of a ${VARIABLE}. It defaults to the environment.
	Lookup func(name string) (string, bool)
	// SIP is the address of the UDP and TCP pair that stands in when the file
	// lists no listeners. It defaults to defaultSIP.
	SIP string
	// Advertise is the host, or host:port, that peers reach that pair at. Its host
	// also serves the file's wildcard listeners that advertise nothing.
	Advertise string
	// Override applies the other flags, before the result is checked.
	Override func(*Config)
	// ServesSIP and ServesAPI say which listeners this process opens. Off
	// loopback those need credentials, unless Config.Insecure is set.
	ServesSIP, ServesAPI bool
}

// Load reads and checks a file as a process that serves everything would.
// What is wrong with its content comes as an *Error.
func Load(path string) (*Config, error) {
	return Source{Path: path, ServesSIP: true, ServesAPI: true}.Load()
}

// Load reads and checks the configuration. The result always has Listeners.
func (s Source) Load() (*Config, error) {
	if s.Path == "" {
		return s.Parse(nil)
	}
	file, err := os.Open(s.Path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("configuration: %s is larger than %d MiB", s.Path, maxFileBytes>>20)
	}
	return s.Parse(data)
}

// Parse is Load for the content of the file.
func (s Source) Parse(data []byte) (*Config, error) {
	name := cmp.Or(s.Path, "configuration")
	root, problem := parseDocument(data)
	if problem != nil {
		return nil, &Error{File: name, Problems: []Problem{*problem}}
	}
	c, r := Default(), newReport()
	if root != nil {
		d := decoder{report: r, lookup: s.Lookup}
		if d.lookup == nil {
			d.lookup = os.LookupEnv
		}
		if d.decode(root, reflect.ValueOf(c).Elem(), ""); d.values >= maxValues {
			return nil, r.err(name)
		}
	}
	if s.Override != nil {
		s.Override(c)
	}
	v := validator{report: r, dir: filepath.Dir(s.Path)}
	v.listeners(c, s)
	v.peers(c)
	v.settings(c)
	v.exposure(c, s)
	if err := r.err(name); err != nil {
		return nil, err
	}
	c.indexUsers()
	return c, nil
}

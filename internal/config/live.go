package config

import "sync/atomic"

// Live holds the current configuration, which may be replaced while Baton runs.
// A Config that it returns is never changed afterwards.
type Live struct{ current atomic.Pointer[Config] }

// NewLive returns a holder that starts with c.
func NewLive(c *Config) *Live {
	l := &Live{}
	l.Set(c)
	return l
}

// Get returns the current configuration.
func (l *Live) Get() *Config { return l.current.Load() }

// Set replaces the configuration.
func (l *Live) Set(c *Config) { l.current.Store(c) }

// Package faults tests Baton as a cluster of real processes. The tests that take
// more than seconds have the build tag faults: see docs/operations.md.
package faults

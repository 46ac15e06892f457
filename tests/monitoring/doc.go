// Package monitoring tests what operators see of Baton: metrics, with the dashboard
// and alerts that are built on them, logs, traces and the copies sent to Homer.
package monitoring

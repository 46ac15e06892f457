// Package console tests the web console in headless Chromium, against a running
// Baton. The tests need the build tag interop. With BATON_SCREENSHOTS naming a
// folder, they save what they see there.
package console

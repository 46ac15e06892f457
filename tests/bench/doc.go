// Package bench measures Baton's real programs under SIPp's load, beside Kamailio.
// Run it with make bench, or one part with make bench ONLY=CPU. It prints figures
// and asserts no speed: docs/performance.md says how to read them.
package bench

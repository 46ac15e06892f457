package peers

import (
	"context"
	"testing"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/auto"
)

// StartPhone starts a scripted phone that acts by itself. Any fault that its judge sees fails the test.
func StartPhone(t testing.TB, cfg auto.Config) *auto.Phone {
	t.Helper()
	cfg.Record = !cfg.Forget
	phone, err := auto.Open(Context(t), cfg)
	must(t, err)
	t.Cleanup(func() {
		phone.Close()
		for _, fault := range phone.Faults() {
			t.Error(fault)
		}
		if t.Failed() {
			t.Log("\n" + scripted.Ladder("server", true, phone.Phone))
		}
	})
	return phone
}

// Context returns a context that ends after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

package webhook

import "testing"

// The test vector of the Standard Webhooks libraries.
func TestSign(t *testing.T) {
	got := sign("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`))
	if want := "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestAConsumerNamesItsWebhook(t *testing.T) {
	for _, name := range []string{"crm", "a.b", "a_-b", "a_.b-1", "__"} {
		if got, ok := Of(consumerPrefix + token(name) + "-15"); !ok || got != name {
			t.Errorf("%q came back as %q", name, got)
		}
	}
}

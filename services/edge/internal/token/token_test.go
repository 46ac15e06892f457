package token

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/flow"
)

func secret(t testing.TB, key, dir string) *Secret {
	s, err := NewSecret(key, dir)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

var route = Route{
	Call:   true,
	Caller: End{Transport: flow.WSS, Remote: netip.MustParseAddrPort("[2001:db8::1]:40000"), Edge: 7, NAT: true},
	Callee: End{Transport: flow.UDP, Remote: netip.MustParseAddrPort("192.0.2.1:5060"), Trunk: true},
}

func TestATokenHoldsOnlyForItsDialog(t *testing.T) {
	s := secret(t, "key", "")
	for _, want := range []Route{route, {Transit: true, Callee: route.Caller}} {
		text := s.Sign(want, "call", "tag")
		if got, ok := s.Verify(strings.ToUpper(text), "call", "tag"); !ok || got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		forgeries := [][3]string{{text, "other", "tag"}, {text, "call", "other"}, {text, "cal", "ltag"}, {secret(t, "other", "").Sign(want, "call", "tag"), "call", "tag"}}
		for i := range text {
			forgeries = append(forgeries, [3]string{text[:i], "call", "tag"}, [3]string{text[:i] + string(text[i]^1) + text[i+1:], "call", "tag"})
		}
		for _, f := range forgeries {
			if _, ok := s.Verify(f[0], f[1], f[2]); ok {
				t.Errorf("accepted %q", f)
			}
		}
	}
}

func TestABranchNamesWhereItsResponseGoes(t *testing.T) {
	const upstream = "SIP/2.0/UDP Host:5060;received=192.0.2.1;rport=1"
	s := secret(t, "key", "")
	branch := s.Branch("call", upstream, "loop", "cause")
	if !s.Made(branch, "call", "SIP/2.0/udp host : 5060 ; rport=1 ; received=192.0.2.1") {
		t.Error("a respelled Via was refused")
	}
	if s.Made(branch, "other", upstream) || s.Made(branch, "call", strings.Replace(upstream, "2.1", "2.2", 1)) {
		t.Error("a response could be sent elsewhere")
	}
	if !Loops(branch, "loop") || Loops(branch, "spiral") {
		t.Error("a loop is not told from a spiral")
	}
}

func TestAnUnconfiguredSecretOutlastsARestart(t *testing.T) {
	dir := t.TempDir()
	text := secret(t, "", dir).Sign(route, "call", "tag")
	if _, ok := secret(t, "", dir).Verify(text, "call", "tag"); !ok {
		t.Error("the next run refused the token")
	}
	if _, ok := secret(t, "", t.TempDir()).Verify(text, "call", "tag"); ok {
		t.Error("another installation accepted the token")
	}
}

func FuzzVerify(f *testing.F) {
	s := secret(f, "key", "")
	signed := s.Sign(route, "call", "tag")
	f.Add(signed)
	f.Fuzz(func(t *testing.T, text string) {
		if got, ok := s.Verify(text, "call", "tag"); (ok && got != route) || s.Made(text, "call", "") {
			t.Errorf("accepted %q", text)
		}
	})
}

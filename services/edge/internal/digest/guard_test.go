package digest

import (
	"encoding/binary"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/icholy/digest"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/sipmsg"
)

const realm = "example.com"

var (
	now   = time.Unix(1_800_000_000, 0)
	phone = netip.MustParseAddrPort("192.0.2.1:5060")
	users = &config.Config{Users: []config.User{
		{Name: "alice", MD5: config.Secret(hashMD5("alice:example.com:pw")), SHA256: config.Secret(hashSHA256("alice:example.com:pw"))},
		{Name: "bob", SHA256: config.Secret(strings.ToUpper(hashSHA256("bob:example.com:pw")))},
		{Name: "carol", MD5: config.Secret(hashMD5("carol:example.com:pw"))},
	}}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func guard(secret string) *Guard { return New(func() []byte { return []byte(secret) }) }

func invite() *sipmsg.Message {
	m := &sipmsg.Message{Method: sipmsg.Invite, URI: "sip:bob@example.com:5060;user=ip"}
	m.Add("Call-ID", "call-1")
	return m
}

// attempt is a phone's answer to a challenge, made by an independent client, and how it arrives.
type attempt struct {
	challenge *digest.Challenge
	options   digest.Options
	req       *sipmsg.Message
	source    netip.AddrPort
	at        time.Time
	guard     *Guard
}

func newAttempt() *attempt {
	a := &attempt{req: invite(), source: phone, at: now, guard: guard("secret")}
	a.challenge = must(digest.ParseChallenge(a.guard.Challenges(realm, nil, a.req, phone, false, now)[0]))
	a.options = digest.Options{Method: a.req.Method, URI: a.req.URI, Username: "alice", Password: "pw", Count: 1}
	return a
}

func (a *attempt) header() string { return must(digest.Digest(a.challenge, a.options)).String() }

func (a *attempt) verify(headers ...string) (string, Outcome) {
	a.req.Set("Proxy-Authorization", headers...)
	return a.guard.Verify(users, realm, a.req, a.source, a.at)
}

func TestVerify(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*attempt)
		want   Outcome
	}{
		"MD5":                  {func(*attempt) {}, Valid},
		"no algorithm":         {func(a *attempt) { a.challenge.Algorithm = "" }, Valid},
		"SHA-256":              {func(a *attempt) { a.challenge.Algorithm, a.options.Username = "SHA-256", "bob" }, Valid},
		"no qop":               {func(a *attempt) { a.challenge.QOP = nil }, Valid},
		"another replica":      {func(a *attempt) { a.guard, a.at = guard("secret"), now.Add(-5*time.Second) }, Valid},
		"another port":         {func(a *attempt) { a.source = netip.AddrPortFrom(phone.Addr(), 9) }, Valid},
		"uri without details":  {func(a *attempt) { a.options.URI = "sip:bob@EXAMPLE.com" }, Valid},
		"uri of the server":    {func(a *attempt) { a.options.URI = "sip:192.0.2.9:5060" }, Valid},
		"uri of another user":  {func(a *attempt) { a.options.URI = "sip:carol@example.com" }, Wrong},
		"uri of another host":  {func(a *attempt) { a.options.URI = "sip:bob@example.org" }, Wrong},
		"another method":       {func(a *attempt) { a.req.Method = sipmsg.Register }, Wrong},
		"wrong password":       {func(a *attempt) { a.options.Password = "guess" }, Wrong},
		"unknown user":         {func(a *attempt) { a.options.Username = "dave" }, Wrong},
		"algorithm not stored": {func(a *attempt) { a.options.Username = "bob" }, Wrong},
		"unknown algorithm":    {func(a *attempt) { a.challenge.Algorithm = "SHA-512-256" }, Wrong},
		"another realm":        {func(a *attempt) { a.challenge.Realm = "example.org" }, Missing},
		"expired":              {func(a *attempt) { a.at = now.Add(nonceLife) }, Stale},
		"another secret":       {func(a *attempt) { a.guard = guard("other") }, Stale},
		"another address":      {func(a *attempt) { a.source = netip.MustParseAddrPort("192.0.2.2:5060") }, Stale},
		"another call":         {func(a *attempt) { a.req.Set("Call-ID", "call-2") }, Stale},
		"invented nonce":       {func(a *attempt) { a.challenge.Nonce = "abc" }, Stale},
	} {
		a := newAttempt()
		c.change(a)
		if user, got := a.verify(a.header()); got != c.want || (user == a.options.Username) != (c.want == Valid) {
			t.Errorf("%s: %q, %v; want %v", name, user, got, c.want)
		}
	}
}

func TestAnAbsentHashIsNoPassword(t *testing.T) {
	for _, user := range []string{"bob", "dave"} {
		a := newAttempt()
		response := hashMD5(":" + a.challenge.Nonce + ":" + hashMD5("INVITE:sip:example.com"))
		if _, got := a.verify(`Digest username="` + user + `", realm="example.com", uri="sip:example.com", nonce="` +
			a.challenge.Nonce + `", response="` + response + `"`); got != Wrong {
			t.Errorf("%s: %v", user, got)
		}
	}
}

func TestAnAnswerWorksOnce(t *testing.T) {
	a := newAttempt()
	first := a.header()
	a.options.Count = 2
	second := a.header()
	a.options.Count = 3
	third := a.header()
	a.options.Count = 4
	fourth := a.header()
	respelled := "digest\t" + strings.NewReplacer("realm=", "REALM = ", ", ", " ,").Replace(strings.TrimPrefix(second, "Digest "))
	for i, step := range []struct {
		headers []string
		want    Outcome
	}{
		{nil, Missing}, {[]string{first}, Valid}, {[]string{first}, Stale},
		{[]string{first, respelled}, Valid}, {[]string{second}, Stale},
		{[]string{third, fourth}, Valid}, {[]string{fourth}, Stale},
	} {
		if _, got := a.verify(step.headers...); got != step.want {
			t.Errorf("step %d: %v, want %v", i, got, step.want)
		}
	}
}

func TestAFullTableAdmitsNoReplay(t *testing.T) {
	nth := func(i int) (n nonce) {
		binary.BigEndian.PutUint64(n[:], uint64(now.UnixMilli())+uint64(i))
		return n
	}
	var c counts
	for i := 1; i < 3*generationSize; i++ {
		if !c.advance(nth(i), 1, now) {
			t.Fatalf("nonce %d was refused", i)
		}
	}
	if size := len(c.current.counts) + len(c.previous.counts); size > 2*generationSize || c.advance(nth(1), 1, now) {
		t.Errorf("%d nonces are kept, or a forgotten one passed", size)
	}
}

func TestChallenges(t *testing.T) {
	for _, c := range []struct{ user, agent, want string }{
		{"nobody", "", "MD5 SHA-256"}, {"alice", "baresip v4.1.0", "MD5 SHA-256"}, {"bob", "", "SHA-256"}, {"carol", "", "MD5"},
		{"alice", "baresip v1.0.0 (x86_64/linux)", "MD5"}, {"nobody", "baresip v1.0.0 (x86_64/linux)", "MD5"},
	} {
		req := invite()
		req.Add("User-Agent", c.agent)
		var got []string
		for _, value := range guard("secret").Challenges(realm, users.User(c.user), req, phone, true, now) {
			challenge := must(digest.ParseChallenge(value))
			if got = append(got, challenge.Algorithm); !challenge.Stale || !challenge.SupportsQOP("auth") {
				t.Errorf("challenge %s", value)
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: %v", c, got)
		}
	}
}

func TestStripKeepsOtherRealms(t *testing.T) {
	req, theirs := invite(), `Digest realm="carrier", response="1"`
	req.Add("authorization", `Digest realm="example.com", response="2"`)
	req.Set("Proxy-Authorization", `Digest realm="example.com", response="3"`, theirs)
	if Strip(req, realm); req.Has("Authorization") || !slices.Equal(req.Lines("Proxy-Authorization"), []string{theirs}) {
		t.Errorf("%s", req.Bytes())
	}
}

func TestAnswer(t *testing.T) {
	for status, names := range map[int][2]string{401: {"WWW-Authenticate", "Authorization"}, 407: {"Proxy-Authenticate", "Proxy-Authorization"}} {
		g, req, res := guard("secret"), invite(), &sipmsg.Message{Status: status}
		res.Set(names[0], `Basic realm="x"`, `Digest realm="x", nonce="1", algorithm=AKAv1-MD5`)
		if _, err := Answer(res, req, "bob", "pw"); err == nil {
			t.Error("an unknown algorithm was answered")
		}
		offer := g.Challenges(realm, users.User("bob"), req, phone, false, now)[0]
		res.Add(names[0], strings.NewReplacer("Digest", "DIGEST ", `qop="auth"`, `QOP = "auth-int, auth"`).Replace(offer))
		header := must(Answer(res, req, "bob", "pw"))
		req.Add(header.Name, header.Value)
		if _, got := g.Verify(users, realm, req, phone, now); got != Valid || header.Name != names[1] {
			t.Errorf("%v: %v", header, got)
		}
	}
}

func FuzzCredentials(f *testing.F) {
	a := newAttempt()
	a.options.Password = "guess"
	f.Add(a.header())
	f.Add(regexp.MustCompile(`"\w+"`).ReplaceAllString(a.header(), `"\""`))
	f.Fuzz(func(t *testing.T, header string) {
		if user, got := a.verify(header); got == Valid {
			t.Fatalf("%s got in without the password", user)
		}
		Strip(a.req, realm)
		if _, got := a.guard.Verify(users, realm, a.req, phone, now); got != Missing {
			t.Fatalf("after Strip: %v", got)
		}
		res := &sipmsg.Message{Status: 401}
		res.Add("WWW-Authenticate", header)
		if h, err := Answer(res, a.req, "alice", "pw"); err == nil && !strings.HasPrefix(h.Value, "Digest ") {
			t.Fatalf("answer %q", h.Value)
		}
	})
}

package sipmsg

import (
	"math/rand/v2"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// meaningOf returns what Baton reads from a message, free of its spelling.
func meaningOf(m *Message) []any {
	number, method := m.CSeq()
	hops, _ := m.Number("Max-Forwards")
	event, eventParams := m.Token("Event")
	meaning := []any{
		m.Method, m.URI, m.Status, m.CallID(), m.FromTag(), m.ToTag(), number, method, hops, event, eventParams.Get("id"),
		m.Via().Branch(), m.Contact().URI, m.List("Supported"), ParseReplaces(m.Get("Replaces")), m.SDP(),
	}
	for _, value := range m.List("Via") {
		v := ParseVia(value)
		meaning = append(meaning, v.Transport, v.SentBy(), v.Branch(), v.Params.Has("rport"), v.Params.Get("oc-algo"))
	}
	for _, name := range []string{"From", "To", "Contact", "Route", "Refer-To", "Referred-By"} {
		for _, value := range m.List(name) {
			a := ParseAddress(value)
			meaning = append(meaning, name, a.Name(), a.URI, a.Params.Get("expires"), a.Params.Get("methods"))
		}
	}
	return meaning
}

// In these values ~ is optional white space, _ is required white space, {} holds
// text whose case is free, and [] holds a URI whose angle brackets are optional.
var spellable = []struct {
	name, compact string
	values        []string
}{
	{"Via", "v", []string{
		`{SIP}~/~2.0~/~UDP_192.0.2.1~:~5060~;~{branch}~=~z9hG4bKa~;~{rport}~;~oc-algo~=~"loss,rate"`,
		`{SIP}~/~2.0~/~TCP_pc.example.com~;~{branch}~=~z9hG4bKb`,
	}},
	{"From", "f", []string{`"Zoë, \"Z\" <z>;"~<sip:alice@example.com>~;~{tag}~=~aB`}},
	{"To", "t", []string{`[sip:bob@example.com]~;~{tag}~=~Cd`}},
	{"Call-ID", "i", []string{`a"<b@example.com`}},
	{"CSeq", "", []string{"7_REFER"}},
	{"Max-Forwards", "", []string{"70"}},
	{"Contact", "m", []string{`[sip:a@h]~;~{methods}~=~"INVITE, BYE"`, `[sip:b@h:5070]~;~{expires}~=~60`}},
	{"Route", "", []string{"<sip:p1;lr>", "Proxy_<sip:p2;lr>", "<sip:p3;lr>"}},
	{"Refer-To", "r", []string{"<sip:carol@h;gr?Replaces=a%40b%3Bto-tag%3D1>"}},
	{"Referred-By", "b", []string{"[sip:alice@example.com]~;~ref~=~<sip:c@h;lr>"}},
	{"Replaces", "", []string{"x@h~;~{to-tag}~=~1~;~{from-tag}~=~2"}},
	{"Event", "o", []string{"refer~;~{id}~=~7"}},
	{"Supported", "k", []string{"replaces", "timer"}},
	{"Content-Type", "c", []string{"{application}~/~{sdp}"}},
	{"Content-Length", "l", []string{strconv.Itoa(len(offer))}},
}

const offer = "v=0\r\ns=-\r\n"

var marks = regexp.MustCompile(`~|_|\{[^}]*\}|\[[^\]]*\]`)

// spell writes the message. A pick that always returns 0 gives the clean form.
func spell(pick func(n int) int) string {
	choose := func(options ...string) string { return options[pick(len(options))] }
	eol := choose("\r\n", "\n")
	expand := func(mark string) string {
		switch inner := strings.Trim(mark, "{}[]"); mark[0] {
		case '~':
			return choose("", "", " ", "\t ", eol+" ")
		case '_':
			return choose(" ", "\t", "  ", eol+"\t")
		case '{':
			return choose(inner, strings.ToUpper(inner), strings.ToLower(inner))
		default:
			return choose("<"+inner+">", inner)
		}
	}
	var blocks []string
	for _, h := range spellable {
		block := ""
		for i, value := range h.values {
			if i > 0 && pick(2) == 1 {
				block = strings.TrimSuffix(block, eol) + "~,~"
			} else {
				block += "{" + h.name + "}"
				if h.compact != "" && pick(3) == 1 {
					block = strings.TrimSuffix(block, "{"+h.name+"}") + "{" + h.compact + "}"
				}
				block += choose("", " ", "\t") + ":~"
			}
			block += value + choose("", " ") + eol
		}
		blocks = append(blocks, marks.ReplaceAllStringFunc(block, expand))
		i := pick(len(blocks))
		blocks[i], blocks[len(blocks)-1] = blocks[len(blocks)-1], blocks[i]
	}
	return choose("", eol) + "REFER sip:bob@example.com SIP/2.0" + eol + strings.Join(blocks, "") + eol + offer
}

func TestEveryLegalSpellingMeansTheSame(t *testing.T) {
	clean := parse(t, spell(func(int) int { return 0 }))
	equal(t, "the clean form", []any{clean.FromTag(), clean.ToTag(), clean.Via().Branch(), clean.SDP(), len(clean.List("Route"))},
		[]any{"aB", "Cd", "z9hG4bKa", offer, 3})
	for seed := range uint64(2000) {
		raw := spell(rand.New(rand.NewPCG(seed, 0)).IntN)
		m := parse(t, raw)
		for _, m := range []*Message{m, parse(t, string(m.Bytes()))} {
			if got, want := meaningOf(m), meaningOf(clean); !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d: %q\n got %#v\nwant %#v", seed, raw, got, want)
			}
		}
	}
}

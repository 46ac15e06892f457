package scenario

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
	"github.com/baton-sip/baton/schemas"
)

var (
	plainName = regexp.MustCompile(`^[A-Za-z]\w*`)
	fullName  = regexp.MustCompile(`^\w+((/\w+)?\.[a-z]\w*)?`)
)

var functions = map[string]func(string) (string, error){
	"esc":    func(s string) (string, error) { return wire.Escape(s), nil },
	"md5":    func(s string) (string, error) { return fmt.Sprintf("%x", md5.Sum([]byte(s))), nil },
	"sha256": func(s string) (string, error) { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))), nil },
	"text":   func(s string) (string, error) { return strconv.Unquote(`"` + s + `"`) },
	"file": func(s string) (string, error) {
		data, err := os.ReadFile(s)
		return string(data), err
	},
	"repeat": func(s string) (string, error) {
		count, text, _ := strings.Cut(s, ",")
		n, err := strconv.ParseUint(count, 10, 24)
		return strings.Repeat(text, int(n)), err
	},
}

func (r *runner) expand(text string) (string, error) {
	return r.expandQuoted(text, func(s string) string { return s })
}

// expandQuoted replaces each variable and function call, passing its value through quote.
func (r *runner) expandQuoted(text string, quote func(string) string) (string, error) {
	var b strings.Builder
	for {
		before, rest, found := strings.Cut(text, "$")
		b.WriteString(before)
		if !found {
			return b.String(), nil
		}
		value, length, err := r.reference(rest)
		if err != nil {
			return "", err
		}
		if length == 0 {
			b.WriteString("$")
			text = strings.TrimPrefix(rest, "$")
			continue
		}
		b.WriteString(quote(value))
		text = rest[length:]
	}
}

// reference evaluates what follows a dollar sign, and returns how much of text that took.
func (r *runner) reference(text string) (value string, length int, err error) {
	if end := strings.IndexByte(text, '}'); strings.HasPrefix(text, "{") && end > 0 {
		value, err = r.variable(text[1:end])
		return value, end + 1, err
	}
	name := plainName.FindString(text)
	if name == "" {
		return "", 0, nil
	}
	if function := functions[name]; function != nil && strings.HasPrefix(text[len(name):], "(") {
		for depth, i := 0, len(name); i < len(text); i++ {
			switch text[i] {
			case '(':
				depth++
			case ')':
				depth--
			}
			if depth == 0 {
				if value, err = r.expand(text[len(name)+1 : i]); err == nil {
					value, err = function(value)
				}
				return value, i + 1, err
			}
		}
		return "", 0, fmt.Errorf("$%s( is not closed", name)
	}
	if r.actors[name] != nil || name == "port" || name == "tls" {
		name = fullName.FindString(text)
	}
	value, err = r.variable(name)
	return value, len(name), err
}

func (r *runner) variable(name string) (string, error) {
	if value, ok := r.vars[name]; ok {
		return value, nil
	}
	owner, field, _ := strings.Cut(name, ".")
	phone, dialog, _ := strings.Cut(owner, "/")
	switch {
	case r.actors[phone] != nil:
		return r.phoneVariable(party{phone, dialog}, field)
	case owner == "port" && field != "":
		return r.port(field)
	case owner == "tls":
		return r.tlsFile(field)
	case name == "unique":
		return strconv.FormatUint(uniqueCount.Add(1), 36) + "u", nil
	case name == "sip" || name == "domain": // before the server has started
		port, err := r.port("sip")
		return "127.0.0.1:" + port, err
	}
	return "", fmt.Errorf("$%s is not set", name)
}

func (r *runner) phoneVariable(who party, field string) (string, error) {
	a := r.actors[who.phone]
	switch field {
	case "":
		if a.spec.settings["domain"] != "" {
			return a.AOR(), nil
		}
		return r.expand("sip:" + a.user + "@$domain")
	case "contact":
		return a.Contact(), nil
	case "addr":
		return a.Addr(), nil
	case "host":
		host, _, err := net.SplitHostPort(a.Addr())
		return host, err
	case "port":
		_, port, err := net.SplitHostPort(a.Addr())
		return port, err
	case "via":
		return a.Via(), nil
	case "instance":
		return a.instance, nil
	case "gruu":
		if a.GRUU() == "" {
			return "", fmt.Errorf("the registrar gave %s no GRUU", who.phone)
		}
		return a.GRUU(), nil
	case "md5", "sha256":
		realm, err := r.variable("domain")
		if err != nil {
			return "", err
		}
		return functions[field](a.user + ":" + realm + ":" + a.spec.settings["password"])
	}
	d := r.line(who).dialog
	if d == nil {
		return "", fmt.Errorf("$%s.%s: %s has no such dialog yet", who, field, who.phone)
	}
	return r.dialogVariable(d.State(), field)
}

func (r *runner) dialogVariable(s scripted.State, field string) (string, error) {
	if field == "leg" || field == "call" {
		call, leg, err := r.lookUp(s)
		if field == "call" {
			return call, err
		}
		return leg, err
	}
	value, ok := map[string]string{
		"call_id": s.CallID, "tag": s.LocalTag, "remote_tag": s.RemoteTag, "remote_contact": s.Target,
		"cseq": fmt.Sprint(s.LocalSeq), "next_cseq": fmt.Sprint(s.LocalSeq + 1), "remote_cseq": fmt.Sprint(s.RemoteSeq),
		"route": strings.Join(s.Route, ", "), "media": s.Media, "origin": s.Origin,
		"replaces":         s.Replaces(),
		"replaces_me":      s.CallID + ";to-tag=" + s.LocalTag + ";from-tag=" + s.RemoteTag,
		"target_dialog":    s.CallID + ";local-tag=" + s.RemoteTag + ";remote-tag=" + s.LocalTag,
		"target_dialog_me": s.CallID + ";local-tag=" + s.LocalTag + ";remote-tag=" + s.RemoteTag,
	}[field]
	if !ok {
		return "", fmt.Errorf("a phone has no variable %q", field)
	}
	return value, nil
}

// lookUp asks the API for a dialog's call and leg, and waits until the API has caught up with the phone.
func (r *runner) lookUp(s scripted.State) (call, leg string, err error) {
	err = r.poll(func() error {
		var page struct{ Calls []schemas.Call }
		if err := r.getJSON("/v1/calls?call_id="+url.QueryEscape(s.CallID), &page); err != nil {
			return err
		}
		for _, c := range page.Calls {
			for _, l := range c.Legs {
				local := l.LocalTag == s.LocalTag || (l.LocalTag == "" && !s.Initiator)
				remote := l.RemoteTag == s.RemoteTag || s.RemoteTag == ""
				behind := s.Confirmed && l.State != schemas.LegConfirmed && l.State != schemas.LegTerminated
				if local && remote && !behind && (leg == "" || l.LocalTag == s.LocalTag) {
					call, leg = c.ID, l.ID
				}
			}
		}
		if leg == "" {
			return fmt.Errorf("the API shows no leg with the Call-ID %s and the local tag %s", s.CallID, s.LocalTag)
		}
		return nil
	})
	return call, leg, err
}

package scenario

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/baton-sip/baton/internal/ports"
)

var firstDomain = regexp.MustCompile(`(?m)^domains:\s*[\[-]\s*"?([^\s,\]"]+)`)

// config returns the server's YAML: the scenario's own, and the users and listeners that its phones need.
func (r *runner) config() (string, error) {
	text := ""
	if lines := r.scenario.config.more; len(lines) > 0 {
		indent := lines[0][:len(lines[0])-len(strings.TrimLeft(lines[0], " \t"))]
		for _, line := range lines {
			text += strings.TrimPrefix(line, indent) + "\n"
		}
	}
	if m := firstDomain.FindStringSubmatch(text); m != nil {
		r.vars["domain"] = m[1]
	}
	has := func(key string) bool { return strings.Contains("\n"+text, "\n"+key+":") }
	if !has("users") {
		text += r.users()
	}
	text, err := r.expand(text)
	if err != nil || has("listeners") {
		return text, err
	}
	if r.vars["port.sip"] == "" && !slices.ContainsFunc(r.scenario.phones, func(p phoneSpec) bool { return p.listener() != "$sip" }) {
		return text, nil
	}
	listeners, err := r.expand(r.listeners())
	return text + listeners, err
}

func (r *runner) users() string {
	var text string
	var seen []string
	for _, spec := range r.scenario.phones {
		if user := r.actors[spec.name].user; spec.has("password") && !slices.Contains(seen, user) {
			seen = append(seen, user)
			text += fmt.Sprintf("  - {name: %q, md5: \"$%s.md5\", sha256: \"$%[2]s.sha256\"}\n", user, spec.name)
		}
	}
	if text == "" {
		return ""
	}
	return "users:\n" + text
}

func (r *runner) listeners() string {
	text := "listeners:\n"
	add := func(transport, address string) {
		entry := fmt.Sprintf("  - {transport: %s, address: %q", transport, address)
		if transport == "tls" || transport == "wss" {
			entry += `, tls: {cert: "$tls.cert", key: "$tls.key", ca: "$tls.ca"}`
		}
		if !strings.Contains(text, entry) {
			text += entry + "}\n"
		}
	}
	add("udp", "$sip")
	add("tcp", "$sip")
	for _, spec := range r.scenario.phones {
		add(spec.settings["transport"], spec.listener())
	}
	return text
}

// port returns the free port with this name.
func (r *runner) port(name string) (string, error) {
	if port := r.vars["port."+name]; port != "" {
		return port, nil
	}
	address, err := ports.Claim(ports.AnyLoopback, "udp", "tcp")
	if err != nil {
		return "", err
	}
	_, r.vars["port."+name], err = net.SplitHostPort(address)
	return r.vars["port."+name], err
}

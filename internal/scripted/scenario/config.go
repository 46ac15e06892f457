package scenario

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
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

// handedOut keeps scenarios that run side by side off each other's ports.
var handedOut sync.Map

// port returns the free port with this name. It comes from below the range that the system
// gives to sockets bound to port 0, so nothing takes it before the server does.
func (r *runner) port(name string) (string, error) {
	if port := r.vars["port."+name]; port != "" {
		return port, nil
	}
	for range 100 {
		port := strconv.Itoa(20000 + rand.IntN(10000))
		if _, taken := handedOut.LoadOrStore(port, true); !taken && isFree("127.0.0.1:"+port) {
			r.vars["port."+name] = port
			return port, nil
		}
	}
	return "", errors.New("no free port between 20000 and 30000")
}

func isFree(address string) bool {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	udp, err := net.ListenPacket("udp", address)
	return tcp.Close() == nil && err == nil && udp.Close() == nil
}

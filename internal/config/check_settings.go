package config

import (
	"crypto/sha256"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

// settings checks everything but listeners and peers.
func (v validator) settings(c *Config) {
	v.plain("--name", c.Name)
	v.sip(c.SIP)
	v.limits(c.Limits)
	v.positive("journal.stall", int64(c.Journal.Stall))
	v.positive("journal.spool_bytes", c.Journal.SpoolBytes)
	v.transfers(c.Transfers)
	v.referredBy(&c.ReferredBy)
	v.uri("conference.factory", c.Conference.Factory, "sip", "sips")
	v.webhooks(c.Webhooks)
	v.http(&c.HTTP)
	v.nats(&c.NATS)
	v.temporal(&c.Temporal)
	v.oneOf("telemetry.log_level", c.Telemetry.LogLevel, "debug", "info", "warn", "error")
	v.oneOf("telemetry.log_format", c.Telemetry.LogFormat, "text", "json")
	if c.Telemetry.OTLP != "" {
		v.webURL("telemetry.otlp", c.Telemetry.OTLP)
	}
}

func (v validator) sip(s SIP) {
	v.upTo("sip.response_timeout", s.ResponseTimeout, 32*time.Second)
	v.upTo("sip.ring_timeout", s.RingTimeout, 5*time.Minute)
	if s.MinExpires < time.Second {
		v.add("sip.min_expires", "must be at least 1s")
	}
	if s.MaxExpires < s.MinExpires {
		v.add("sip.max_expires", "must be at least min_expires, which is %s", s.MinExpires)
	}
	v.notNegative("sip.keep_alive", int64(s.KeepAlive))
	v.notNegative("sip.call_probe", int64(s.CallProbe))
	for i, server := range s.DNS {
		if _, err := netip.ParseAddrPort(server); err != nil {
			v.add(index("sip.dns", i), "must be ip:port, such as 192.0.2.53:53")
		}
	}
	if s.HEP != "" {
		v.hostPort("sip.hep", s.HEP)
	}
}

func (v validator) limits(l Limits) {
	v.positive("limits.message_bytes", int64(l.MessageBytes))
	v.positive("limits.headers", int64(l.Headers))
	v.positive("limits.forks", int64(l.Forks))
	v.positive("limits.contacts", int64(l.Contacts))
	v.positive("limits.connections", int64(l.Connections))
	v.positive("limits.connections_per_source", int64(l.ConnectionsPerSource))
	v.positive("limits.message_timeout", int64(l.MessageTimeout))
	v.positive("limits.rate_per_source", int64(l.RatePerSource))
	v.positive("limits.calls", int64(l.Calls))
	v.positive("limits.subscriptions", int64(l.Subscriptions))
}

func (v validator) transfers(t Transfers) {
	v.positive("transfers.claim", int64(t.Claim))
	v.positive("transfers.ring", int64(t.Ring))
	v.positive("transfers.stuck", int64(t.Stuck))
	v.positive("transfers.deadline", int64(t.Deadline))
	v.positive("transfers.consultation", int64(t.Consultation))
	v.positive("transfers.starting", int64(t.Starting))
	v.uri("transfers.last_resort", t.LastResort, "sip", "sips", "tel")
}

func (v validator) referredBy(r *ReferredBy) {
	v.file("referred_by.keyring", &r.Keyring)
	v.authority("referred_by.ca", &r.CA)
	v.positive("referred_by.max_age", int64(r.MaxAge))
	v.file("referred_by.sign_pgp", &r.SignPGP)
	v.keyPair("referred_by", "sign_cert", &r.SignCert, "sign_key", &r.SignKey)
	if r.SignPGP != "" && r.SignCert != "" {
		v.add("referred_by.sign_cert", "cannot be used beside sign_pgp: choose one way to sign")
	}
}

func (v validator) webhooks(hooks []Webhook) {
	names := map[string]bool{}
	for i, hook := range hooks {
		at := index("webhooks", i)
		v.unique(at+".name", hook.Name, names)
		v.plain(at+".name", hook.Name)
		v.webURL(at+".url", hook.URL)
		v.notNegative(at+".attempts", int64(hook.Attempts))
		for j, pattern := range hook.Types {
			prefix := strings.TrimSuffix(pattern, "*")
			if pattern != "*" && (!strings.HasPrefix(prefix, "baton.") || strings.Contains(prefix, "*")) {
				v.add(index(at+".types", j), "must be an event type such as baton.call.ended.v1, or a prefix such as baton.transfer.*")
			}
		}
	}
}

func (v validator) http(h *HTTP) {
	v.hostPort("http.address", h.Address)
	v.tls("http.tls", &h.TLS)
	names := map[string]bool{}
	for i := range h.Tokens {
		token, at := &h.Tokens[i], index("http.tokens", i)
		v.unique(at+".name", token.Name, names)
		v.hash(at+".sha256", &token.SHA256, sha256.Size, "token")
		if len(token.Scopes) == 0 {
			v.add(at+".scopes", "must hold read, control or both")
		}
		for j, scope := range token.Scopes {
			v.oneOf(index(at+".scopes", j), scope, "read", "control")
		}
	}
	for i, host := range h.Hosts {
		v.sipHost(index("http.hosts", i), host)
	}
}

func (v validator) nats(n *NATS) {
	for server := range strings.SplitSeq(n.URL, ",") {
		if server = strings.TrimSpace(server); !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		if u, err := url.Parse(server); err != nil || u.Host == "" || !slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			v.add("nats.url", "must be URLs such as nats://127.0.0.1:4222, separated by commas")
			break
		}
	}
	v.together("nats", "user", n.User != "", "password", n.Password != "")
	if (n.User != "" && n.Token != "") || (n.Credentials != "" && (n.User != "" || n.Token != "")) {
		v.add("nats", "takes only one of user, token and credentials")
	}
	v.file("nats.credentials", &n.Credentials)
	v.tls("nats.tls", &n.TLS)
	if n.Replicas < 1 || n.Replicas > 5 {
		v.add("nats.replicas", "must be from 1 to 5")
	}
	v.retention("nats.log", n.Log)
	v.retention("nats.events", n.Events)
}

func (v validator) retention(at string, r Retention) {
	v.positive(at+".max_age", int64(r.MaxAge))
	v.positive(at+".max_bytes", r.MaxBytes)
}

func (v validator) temporal(t *Temporal) {
	v.hostPort("temporal.address", t.Address)
	if t.Namespace == "" {
		v.add("temporal.namespace", "cannot be empty")
	}
	if t.TaskQueue == "" {
		v.add("temporal.task_queue", "cannot be empty")
	}
	v.tls("temporal.tls", &t.TLS)
	if t.UI != "" {
		v.webURL("temporal.ui", t.UI)
		t.UI = strings.TrimRight(t.UI, "/")
	}
}

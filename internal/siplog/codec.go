package siplog

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/ident"
)

// Msg returns the entry in the NATS binding's binary mode. The SDK's own
// protocol costs two round trips an event and does not percent-encode.
func (e *Entry) Msg() *nats.Msg { return new(Encoder).Msg(e) }

// Encoder makes messages in memory that it uses again.
type Encoder struct {
	msg nats.Msg
	// values is the array behind all of the header's one-element slices.
	values [18]string
}

// Msg is Entry.Msg, but the result is good only until the next call.
func (enc *Encoder) Msg(e *Entry) *nats.Msg {
	header, values := enc.msg.Header, enc.values[:0]
	if clear(header); header == nil {
		header = make(nats.Header, len(enc.values))
	}
	set := func(name, value string) {
		if value != "" {
			values = append(values, encode(value))
			header[name] = values[len(values)-1 : len(values) : len(values)]
		}
	}
	id := e.ID()
	set("ce-specversion", "1.0")
	set("ce-type", e.Type)
	set("ce-source", e.Source)
	set("ce-id", id)
	set(nats.MsgIdHdr, e.Source+"/"+id)
	set("ce-time", e.Time.Format(time.RFC3339Nano))
	set("ce-subject", e.CallID)
	if e.IsSIP() {
		set("ce-datacontenttype", "message/sip")
	} else if len(e.Data) > 0 {
		set("ce-datacontenttype", "application/json")
	}
	if e.More {
		set("ce-more", "true")
	}
	if e.Relayed != nil {
		set("ce-relayed", strconv.FormatUint(uint64(*e.Relayed), 10))
	}
	set("ce-flow", e.Flow.String())
	set("ce-role", string(e.Role))
	set("ce-cause", e.Cause)
	set("ce-account", string(e.Account))
	set("ce-party", e.Party)
	set("ce-device", e.Device)
	set("ce-transfer", e.Transfer)
	enc.msg = nats.Msg{Subject: Subject(e.Partition), Header: header, Data: e.Data}
	return &enc.msg
}

// Decode reads an entry from a message of the log. The entry shares data.
func Decode(subject string, header nats.Header, data []byte) (Entry, error) {
	e := Entry{Data: data}
	var err error
	e.Partition, err = strconv.Atoi(strings.TrimPrefix(subject, subjectPrefix))
	if err != nil || e.Partition < 0 || e.Partition >= ident.Partitions {
		return e, fmt.Errorf("subject %q is no partition of the log", subject)
	}
	for name, values := range header {
		if len(values) > 0 {
			if err := e.set(name, decode(values[0])); err != nil {
				return e, fmt.Errorf("attribute %s: %w", name, err)
			}
		}
	}
	if e.Type == "" || e.Source == "" || e.Key == "" || e.Time.IsZero() {
		return e, errors.New("a log entry needs a type, a source, an id and a time")
	}
	if strings.HasPrefix(e.Source, edgePrefix) {
		_, seq, _ := strings.Cut(e.Key, "-")
		if n, err := strconv.ParseUint(seq, 10, 64); err == nil {
			e.Seq, e.Key = n, ""
		}
	}
	return e, nil
}

func (e *Entry) set(name, value string) (err error) {
	switch name {
	case "ce-type":
		e.Type = value
	case "ce-source":
		e.Source = value
	case "ce-id":
		e.Key = value
	case "ce-time":
		e.Time, err = time.Parse(time.RFC3339Nano, value)
	case "ce-subject":
		e.CallID = value
	case "ce-more":
		e.More = value == "true"
	case "ce-relayed":
		var n uint64
		n, err = strconv.ParseUint(value, 10, 32)
		e.Relayed = new(uint32(n))
	case "ce-flow":
		e.Flow, err = flow.Parse(value)
	case "ce-role":
		e.Role = Role(value)
	case "ce-cause":
		e.Cause = value
	case "ce-account":
		e.Account = config.Account(value)
	case "ce-party":
		e.Party = value
	case "ce-device":
		e.Device = value
	case "ce-transfer":
		e.Transfer = value
	}
	return err
}

func needsEncoding(c byte) bool { return c <= ' ' || c > '~' || c == '"' || c == '%' }

// encode percent-encodes a header value as the NATS protocol binding asks.
func encode(s string) string {
	i := 0
	for i < len(s) && !needsEncoding(s[i]) {
		i++
	}
	if i == len(s) {
		return s
	}
	var b []byte
	for _, c := range []byte(strings.ToValidUTF8(s, "\uFFFD")) {
		if needsEncoding(c) {
			b = fmt.Appendf(b, "%%%02X", c)
		} else {
			b = append(b, c)
		}
	}
	return string(b)
}

func decode(s string) string {
	if strings.IndexByte(s, '%') < 0 {
		return s
	}
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}

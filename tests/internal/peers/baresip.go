package peers

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// BaresipOptions describe a phone. User and Server are required.
type BaresipOptions struct {
	// Domain defaults to Server, the host:port that every request goes to.
	User, Server, Domain string
	Password             string
	// Transport is udp (the default), tcp or tls. CAFile verifies a TLS server.
	Transport, CAFile string
	// Manual lets calls ring until Answer.
	Manual bool
}

// Baresip is a softphone that plays a tone of its own and records what it hears.
type Baresip struct {
	*process
	AOR string

	tone    float64
	control net.Conn
	replies *bufio.Reader
}

var baresipCount atomic.Int64

// StartBaresip returns once the phone has registered. Any eight phones started in a row have different tones.
func StartBaresip(t testing.TB, o BaresipOptions) *Baresip {
	t.Helper()
	requireMain(t, "baresip's speaker")
	b := &Baresip{
		process: newProcess(t, o.User+"'s baresip"), AOR: "sip:" + o.User + "@" + cmp.Or(o.Domain, o.Server),
		tone: tones[baresipCount.Add(1)%int64(len(tones))],
	}
	control, _ := freeAddress(t)
	b.write("tone.wav", string(toneFile(b.tone)))
	speaker, err := alsaConfig(b.dir)
	must(t, err)
	b.write(".asoundrc", speaker)
	b.write("accounts", o.account(b.AOR))
	config := fmt.Sprintf(baresipConfig, b.dir, control)
	if o.CAFile != "" {
		config += "sip_cafile " + o.CAFile + "\n"
	}
	b.write("config", config)
	b.start("baresip", "-4", "-f", b.dir)
	b.await(func() (err error) {
		b.control, err = net.DialTimeout("tcp", control, Patience)
		return err
	})
	t.Cleanup(func() { _ = b.control.Close() })
	b.replies = bufio.NewReader(b.control)
	b.await(func() error {
		if info := b.Command("reginfo", ""); !strings.Contains(info, "OK ") {
			return fmt.Errorf("%s has not registered: %s", b.name, info)
		}
		return nil
	})
	return b
}

const baresipConfig = `sip_listen 127.0.0.1:0
net_interface 127.0.0.1
audio_source aufile,%[1]s/tone.wav
audio_player alsa,speaker
audio_alert aubridge,ringer
module_path /usr/lib/baresip/modules
module g711.so
module aufile.so
module aubridge.so
module alsa.so
module_app account.so
module_app menu.so
module_app ctrl_tcp.so
ctrl_tcp_listen %[2]s
`

func (o BaresipOptions) account(aor string) string {
	line := "<" + aor + ">;regint=600;audio_codecs=PCMU"
	if o.Domain != "" || o.Transport != "" {
		line += fmt.Sprintf(`;outbound="sip:%s;transport=%s"`, o.Server, cmp.Or(o.Transport, "udp"))
	}
	if o.Password != "" {
		line += ";auth_pass=" + o.Password
	}
	if !o.Manual {
		line += ";answermode=auto"
	}
	return line + "\n"
}

// Command runs one of baresip's menu commands, such as hold, resume or accept, and returns its output.
func (b *Baresip) Command(command, params string) string {
	b.t.Helper()
	request, err := json.Marshal(struct {
		Command string `json:"command"`
		Params  string `json:"params"`
	}{command, params})
	must(b.t, err)
	must(b.t, b.control.SetDeadline(time.Now().Add(Patience)))
	_, err = fmt.Fprintf(b.control, "%d:%s,", len(request), request)
	must(b.t, err)
	for {
		var length int
		_, err := fmt.Fscanf(b.replies, "%d:", &length)
		must(b.t, err)
		netstring := make([]byte, length+1)
		_, err = io.ReadFull(b.replies, netstring)
		must(b.t, err)
		var reply struct {
			Response, OK bool
			Data         string
		}
		// Events share the connection, and some are not valid JSON.
		if json.Unmarshal(netstring[:length], &reply) != nil || !reply.Response {
			continue
		}
		if !reply.OK {
			b.t.Fatalf("%s refused %s %s: %s", b.name, command, params, reply.Data)
		}
		return reply.Data
	}
}

// Dial starts a call.
func (b *Baresip) Dial(uri string) { b.t.Helper(); b.Command("dial", uri) }

// Transfer sends a REFER in the current call.
func (b *Baresip) Transfer(uri string) { b.t.Helper(); b.Command("transfer", uri) }

// HangUp ends the current call.
func (b *Baresip) HangUp() { b.t.Helper(); b.Command("hangup", "") }

// Answer waits for a call to ring, and answers it.
func (b *Baresip) Answer() {
	b.t.Helper()
	b.awaitCalls("INCOMING")
	b.Command("accept", "")
}

// AwaitIdle waits until the phone has no call.
func (b *Baresip) AwaitIdle() { b.t.Helper(); b.awaitCalls("(0)") }

func (b *Baresip) awaitCalls(text string) {
	b.t.Helper()
	b.await(func() error {
		if calls := b.Command("listcalls", ""); !strings.Contains(calls, text) {
			return fmt.Errorf("%s shows no %s: %s", b.name, text, calls)
		}
		return nil
	})
}

// AwaitHearing waits until the phone hears these phones and no other. With none, it waits for silence.
func (b *Baresip) AwaitHearing(others ...*Baresip) {
	b.t.Helper()
	var want []float64
	var names []string
	for _, other := range others {
		want, names = append(want, other.tone), append(names, other.AOR)
	}
	slices.Sort(want)
	b.await(func() error {
		if got := b.listen(); !slices.Equal(got, want) {
			return fmt.Errorf("%s hears %v Hz, want %v Hz from %v", b.name, got, want, names)
		}
		return nil
	})
}

// AwaitNotHearing waits until the phone does not hear the other, whoever else it hears.
func (b *Baresip) AwaitNotHearing(other *Baresip) {
	b.t.Helper()
	b.await(func() error {
		if slices.Contains(b.listen(), other.tone) {
			return fmt.Errorf("%s still hears %s", b.name, other.AOR)
		}
		return nil
	})
}

// listen returns the tones in the audio that arrives in the next moment.
func (b *Baresip) listen() []float64 {
	before := b.recordings()
	time.Sleep(600 * time.Millisecond)
	var fresh []byte
	for name, audio := range b.recordings() {
		if start := len(before[name]); start < len(audio) {
			fresh = append(fresh, audio[start&^1:len(audio)&^1]...)
		}
	}
	return slices.DeleteFunc(slices.Clone(tones), func(hertz float64) bool { return !holdsTone(fresh, hertz) })
}

func (b *Baresip) recordings() map[string][]byte {
	files, err := played(b.dir)
	must(b.t, err)
	return files
}

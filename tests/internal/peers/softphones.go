package peers

import (
	"fmt"
	"testing"
)

// Softphone is a Linphone or a Twinkle. It answers every call at once, and follows REFER and Replaces.
type Softphone struct {
	*process
	AOR string

	hangUp string
}

// Dial starts a call.
func (s *Softphone) Dial(uri string) { s.t.Helper(); s.typeLine("call " + uri) }

// HangUp ends the current call.
func (s *Softphone) HangUp() { s.t.Helper(); s.typeLine(s.hangUp) }

// StartLinphone returns once the phone has registered at server, a host:port that is also its domain.
func StartLinphone(t testing.TB, user, server string) *Softphone {
	t.Helper()
	requireMain(t, "Linphone")
	s := &Softphone{newProcess(t, user+"'s Linphone"), "sip:" + user + "@" + server, "terminate"}
	_, port := freeAddress(t)
	s.write(".local/share/linphone/.keep", "")
	s.start("linphonec", "-a", "-c", s.write("linphonerc", fmt.Sprintf(linphoneConfig, port, server, s.AOR)))
	s.typeLine("soundcard use files")
	s.await(func() error {
		s.typeLine("status register")
		return s.printed("registered, identity")
	})
	return s
}

const linphoneConfig = `[sip]
sip_port=%s
sip_tcp_port=0
sip_tls_port=0
use_ipv6=0
default_proxy=0

[rtp]
audio_rtp_port=-1

[proxy_0]
reg_proxy=<sip:%s>
reg_identity=%s
reg_sendregister=1
`

// StartTwinkle returns once the phone has registered at server, a host:port that is also its domain.
func StartTwinkle(t testing.TB, user, server string) *Softphone {
	t.Helper()
	requireMain(t, "Twinkle")
	s := &Softphone{newProcess(t, user+"'s Twinkle"), "sip:" + user + "@" + server, "bye"}
	_, sip := freeAddress(t)
	_, rtp := freeAddress(t)
	s.write(".twinkle/t.cfg", fmt.Sprintf(twinkleUser, user, server))
	s.write(".twinkle/t.svc", "auto_answer=yes\n")
	s.write(".twinkle/twinkle.sys", fmt.Sprintf(twinkleSystem, sip, rtp))
	s.start("twinkle-console", "t.cfg")
	s.await(func() error { return s.printed("registration succeeded") })
	return s
}

const twinkleUser = `user_name=%s
user_domain=%[2]s
outbound_proxy=%[2]s
registrar=%[2]s
ask_user_to_refer=no
codecs=g711u
nat_public_ip=127.0.0.1
`

const twinkleSystem = `sip_port=%s
rtp_port=%s
validate_audio_dev=no
dev_ringtone=alsa:null
dev_speaker=alsa:null
dev_mic=alsa:null
`

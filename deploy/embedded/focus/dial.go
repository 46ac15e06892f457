package focus

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

const ringTimeout = time.Minute

// dial calls target as the member m, and returns the final status. On failure m is removed.
func (f *Focus) dial(m *member, target string, headers []sip.Header) int {
	m.negotiating.Lock()
	defer m.negotiating.Unlock()
	d := &dialog{
		callID: m.key.callID, contact: f.contact(m.conference.user), target: target,
		local: "<" + f.uri(m.conference.user) + ">;tag=" + m.key.localTag, remote: "<" + target + ">",
	}
	if f.options.Proxy.IsValid() {
		d.proxy = f.options.Proxy.String()
	}
	invite := d.request(sip.INVITE, append(headers, sip.NewHeader("Allow", allowed),
		sip.NewHeader("Supported", "replaces"), sip.NewHeader("Content-Type", "application/sdp"))...)
	invite.SetBody([]byte(f.offer(m)))

	res, status := f.ring(m, d, invite)
	if res == nil {
		f.remove(m)
		return status
	}
	if !f.confirm(m, d, res) {
		return sip.StatusServiceUnavailable
	}
	if !m.takeAnswer(descriptionIn(res)) {
		f.spawn(func() { f.hangUp(f.ctx, m) })
		return sip.StatusNotAcceptableHere
	}
	return status
}

// ring returns the first 2xx to an INVITE, or nil and the status of its failure.
func (f *Focus) ring(m *member, d *dialog, invite *sip.Request) (*sip.Response, int) {
	tx, err := f.client.TransactionRequest(f.ctx, invite)
	if err != nil {
		f.options.Log.Warn("cannot call a party into a conference", "error", err)
		return nil, sip.StatusServiceUnavailable
	}
	tx.OnRetransmission(func(res *sip.Response) {
		f.spawn(func() {
			m.negotiating.Lock() // dial has dealt with the first 2xx once this is free
			defer m.negotiating.Unlock()
			if res.IsSuccess() {
				f.confirm(m, d, res)
			}
		})
	})
	patience, gone := time.NewTimer(ringTimeout), m.gone
	defer patience.Stop()
	for cancelled := false; ; {
		select {
		case res := <-tx.Responses():
			if res.IsSuccess() {
				return res, res.StatusCode
			} else if !res.IsProvisional() {
				return nil, res.StatusCode
			}
			continue
		case <-tx.Done():
			return nil, sip.StatusRequestTimeout
		case <-f.ctx.Done():
			tx.Terminate()
			return nil, sip.StatusServiceUnavailable
		case <-gone:
			gone = nil
		case <-patience.C:
		}
		if cancelled {
			tx.Terminate()
			return nil, sip.StatusRequestTimeout
		}
		cancelled = true
		patience.Reset(64 * sip.T1) // RFC 3261 section 9.1
		cancel := d.request(sip.CANCEL, invite.Via().Clone())
		f.spawn(func() { f.send(f.ctx, cancel) })
	}
}

// confirm acknowledges a 2xx, and reports whether its dialog is the member's.
// Any other, such as a second fork's, is ended at once (RFC 3261 section 13.2.2.4).
func (f *Focus) confirm(m *member, d *dialog, res *sip.Response) bool {
	confirmed := d.answered(res)
	m.dialog.CompareAndSwap(nil, confirmed)
	kept := f.find(d.callID, m.key.localTag, confirmed.remoteTag) != nil
	if err := f.client.WriteRequest(confirmed.request(sip.ACK)); err != nil {
		f.options.Log.Debug("cannot send an ACK", "error", err)
	}
	if !kept {
		f.spawn(func() { f.send(f.ctx, confirmed.request(sip.BYE)) })
	}
	return kept
}

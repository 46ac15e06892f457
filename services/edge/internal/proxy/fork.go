package proxy

import (
	"slices"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/dialog"
	"github.com/baton-sip/baton/internal/flow"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/internal/sipmsg"
	"github.com/baton-sip/baton/services/edge/internal/routing"
	"github.com/baton-sip/baton/services/edge/internal/token"
	"github.com/baton-sip/baton/services/edge/internal/txn"
)

// fork is the response context of RFC 3261 section 16.7: one request, and the
// branches that it is sent on. A request that Baton starts has no server.
type fork struct {
	p      *Proxy
	server *txn.Server
	// req is what each branch copies, and note what the log says of each.
	req  *sipmsg.Message
	note txn.Note
	from flow.Flow
	// sender is the account that gets the responses, and as the one whose rights a redirection needs.
	sender, as config.Account
	// route, if set, is recorded with the callee's end filled in. path is a token to put in a Path.
	route *token.Route
	path  string
	loop  string
	// timeout and ring default to the configuration's.
	timeout, ring time.Duration
	// group and call are set for an INVITE that is folded.
	group *group
	call  *dialog.Call
	// onFinal, if set, gets the first 2xx or the best failure.
	onFinal func(*sipmsg.Message)

	plan     routing.Plan
	branches []*branch
	best     *sipmsg.Message
	// challenges gathers those of every 401 and 407.
	challenges []sipmsg.Header
	// stopped means that no more branches start, and finished that the outcome is known.
	stopped, finished bool
}

func (p *Proxy) newFork(in *incoming, server *txn.Server, who txn.Note) *fork {
	f := &fork{
		p: p, server: server, req: p.onward(in.Message, who.Account), note: txn.Note{Role: who.Role},
		from: in.from, sender: who.Account, as: who.Account, loop: loopValue(in),
	}
	if in.ToTag() == "" && (in.Method == sipmsg.Invite || in.Method == sipmsg.Subscribe || in.Method == sipmsg.Refer) {
		f.route = &token.Route{
			Call: in.Method == sipmsg.Invite, Transit: who.Role == siplog.Transit,
			Caller: endOf(in.from, !in.Via().Names(in.from.Remote), who.Account),
		}
	}
	server.OnCancel = f.callerCancels
	return f
}

// carry ties the fork to its call in the fold, so that commands can find it.
func (f *fork) carry(g *group, c *dialog.Call) {
	if c != nil {
		f.group, f.call, f.p.forks[c.ID] = g, c, f
	}
}

// start follows a plan, or fails with a refusal.
func (f *fork) start(plan routing.Plan, why *refusal) {
	if why != nil {
		f.best = f.req.Response(why.Status, tagRefusal+f.loop)
		f.best.AddAll([]sipmsg.Header{sipmsg.Warning(why.Why)})
	} else if f.server != nil && f.req.Lists("Request-Disposition", "redirect") {
		f.best = f.req.Response(302, tagRefusal+f.loop)
		for _, target := range slices.Concat(plan.Stages...) {
			f.best.Add("Contact", "<"+target.URI+">")
		}
	} else {
		f.plan = plan
	}
	f.advance()
	// 100 follows the INVITE, so a crash between them leaves the caller retransmitting.
	if f.server != nil && f.req.Method == sipmsg.Invite && !f.server.Final() {
		f.server.Respond(f.server.Request.Response(100, ""), txn.Note{})
	}
}

// advance starts the next stage once every branch has failed, and gives up when there is none.
func (f *fork) advance() {
	if f.finished || slices.ContainsFunc(f.branches, func(b *branch) bool { return !b.done }) {
		return
	}
	room := f.p.cfg.Limits.Forks - len(f.branches)
	if f.stopped || len(f.plan.Stages) == 0 || room <= 0 {
		f.fail()
		return
	}
	stage := f.plan.Stages[0]
	f.plan.Stages = f.plan.Stages[1:]
	first := len(f.branches)
	for _, target := range stage[:min(len(stage), room)] {
		f.branches = append(f.branches, &branch{fork: f, target: target})
	}
	for _, b := range f.branches[first:] {
		f.p.locate(b.target, b.located)
	}
}

// failed takes a branch's final failure.
func (f *fork) failed(b *branch, res *sipmsg.Message) {
	if b.done {
		return
	}
	if b.done = true; res.Status/100 == 3 {
		res = f.vetRedirection(b, res)
	}
	for _, name := range [...]string{"WWW-Authenticate", "Proxy-Authenticate"} {
		for _, value := range res.Lines(name) {
			f.challenges = append(f.challenges, sipmsg.Header{Name: name, Value: value})
		}
	}
	if f.best == nil || f.plan.Failover || rank(res.Status) < rank(f.best.Status) {
		f.best = res
	}
	if fault := res.Status == 408 || res.Status/100 == 5; res.Status >= 600 || (f.plan.Failover && !fault) {
		f.stop("")
	}
	if res.Status/100 == 3 && f.server == nil && f.call != nil && !f.finished {
		f.redirect(res)
	}
	f.advance()
}

// rank orders failures by RFC 3261 section 16.7 step 6. The lowest is best.
func rank(status int) int {
	switch status {
	case 401, 407, 415, 420, 484:
		return 39
	case 408, 487:
		return 41
	}
	return status / 100 % 6 * 10
}

// vetRedirection keeps the contacts that the callee could have dialled itself, where
// a trunk or Baton would follow them with rights of its own.
func (f *fork) vetRedirection(b *branch, res *sipmsg.Message) *sipmsg.Message {
	if _, trunk := f.sender.Trunk(); !f.p.guarded || !res.Has("Contact") || (!trunk && f.server != nil) {
		return res
	}
	var allowed []string
	for _, value := range res.List("Contact") {
		contact := sipmsg.ParseAddress(value)
		if uri, err := sipmsg.ParseURI(contact.URI); err == nil && f.p.router.MayReach(uri, b.target.Account, f.p.now) {
			contact.URI = uri.WithHeaders(embedded(uri)...).String()
			allowed = append(allowed, contact.String())
		}
	}
	if len(allowed) == 0 {
		res = f.req.Response(403, res.ToTag())
		res.AddAll([]sipmsg.Header{sipmsg.Warning("a redirection may reach only what the callee may dial")})
		return res
	}
	res = res.Clone()
	res.Set("Contact", allowed...)
	return res
}

// redirect follows a 3xx for a call that has no caller to do so.
func (f *fork) redirect(res *sipmsg.Message) {
	uri, err := sipmsg.ParseURI(res.Contact().URI)
	if err != nil {
		return
	}
	uri.Query = ""
	if plan, why := f.p.router.Plan(uri, f.req, f.as, f.p.now); why == nil {
		f.plan, f.best, f.stopped = plan, nil, false
	}
}

// stop cancels the branches, and starts no more.
func (f *fork) stop(why string) {
	f.stopped = true
	for _, b := range f.branches {
		if b.client != nil {
			b.client.Cancel(why)
		}
	}
}

// abort ends the fork at once with this response. A branch that answers all the same is hung up.
func (f *fork) abort(res *sipmsg.Message) {
	for _, b := range f.branches {
		b.done = true
	}
	f.best = res
	f.stop("")
	f.advance()
}

// callerCancels takes the caller's CANCEL. A call that a transfer needs rings on without its caller.
func (f *fork) callerCancels() {
	if f.call == nil || !f.call.Control.Keep {
		f.stop("")
		return
	}
	f.p.change(f.group.CallID, dialog.Change{Call: f.call.ID, Detach: true})
	f.p.answer(f.server, 487)
	f.server = nil
}

func (f *fork) fail() {
	res := f.best
	if res == nil {
		res = f.req.Response(480, tagRefusal+f.loop)
	}
	f.finish(res)
	if f.server == nil {
		if f.call != nil {
			f.p.change(f.group.CallID, dialog.Change{Call: f.call.ID, Failed: res.Status})
		}
		return
	}
	res = res.Clone()
	switch res.Status {
	case 503: // which would tell the caller that Baton itself is out of service
		res.Status, res.Reason = 500, sipmsg.StatusText(500)
	case 401, 407:
		res.Remove("WWW-Authenticate", "Proxy-Authenticate")
		res.AddAll(f.challenges)
	}
	f.reply(res, txn.Note{})
}

func (f *fork) finish(res *sipmsg.Message) {
	f.finished = true
	if f.call != nil {
		delete(f.p.forks, f.call.ID)
		if f.p.observe(f, res); sipmsg.IsSuccess(res.Status) {
			f.p.probeCall(f.group, f.call)
		}
	}
	if f.onFinal != nil {
		f.onFinal(res)
	}
}

// accepted takes a 2xx. Each one goes to the caller, who must choose among them.
func (f *fork) accepted(b *branch, res txn.Response) {
	unwanted := b.done && !b.accepted
	if f.call != nil && (f.server == nil || unwanted) {
		unwanted = unwanted || (f.finished && !res.Repeat)
		if s := f.p.find(f.group.CallID, res.ToTag(), f.call.FromTag); s.ok() {
			if f.p.acknowledge(s, s.Invite()); unwanted {
				f.p.hangUp(s, siplog.Local)
			}
		}
	} else if res.Repeat {
		f.reply(res.Message, txn.Note{Role: siplog.Retransmission})
	} else {
		f.reply(res.Message, txn.Note{})
	}
	if unwanted || res.Repeat {
		return
	}
	if b.done, b.accepted = true, true; !f.finished {
		f.finish(res.Message)
		if !f.req.Lists("Request-Disposition", "no-cancel") {
			f.stop(`SIP;cause=200;text="Call completed elsewhere"`)
		}
	}
}

func (f *fork) reply(res *sipmsg.Message, note txn.Note) {
	if f.server == nil {
		return
	}
	req := f.server.Request
	out := backward(res, req)
	if f.call != nil && f.call.Masked {
		out.Set("From", req.Get("From"))
	}
	if tag := res.ToTag(); res.Status >= 200 && tag == "" {
		out.Set("To", sipmsg.ParseAddress(req.Get("To")).WithTag(tagRefusal+f.loop).String())
	} else if f.req.Get("To") != req.Get("To") { // headers that were embedded in it have been taken out
		out.Set("To", sipmsg.ParseAddress(req.Get("To")).WithTag(tag).String())
	}
	f.p.offerRefer(out, f.sender)
	f.server.Respond(out, note)
}

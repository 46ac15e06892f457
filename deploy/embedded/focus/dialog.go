package focus

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/baton-sip/baton/internal/sipmsg"
)

// dialog is what the focus needs to send a request to a party (RFC 3261 section 12).
type dialog struct {
	callID, local, remote, remoteTag, contact string
	routes                                    []string
	// proxy is the next hop, if the dialog was set up through the focus's proxy.
	proxy string

	mu     sync.Mutex
	target string
	cseq   uint32
}

// accepted returns the dialog that a 2xx to req with this tag creates.
func (f *Focus) accepted(req *sip.Request, tag, conference string) *dialog {
	d := &dialog{
		callID: header(req, "Call-ID"), contact: f.contact(conference),
		local:  sipmsg.ParseAddress(header(req, "To")).WithTag(tag).String(),
		remote: header(req, "From"), remoteTag: tagOf(req, "From"),
		routes: recordRoutes(req),
	}
	d.refresh(req)
	if req.Source() == f.options.Proxy.String() {
		d.proxy = req.Source()
	}
	return d
}

// answered returns the dialog that a 2xx creates from the one its INVITE was sent in.
func (d *dialog) answered(res *sip.Response) *dialog {
	confirmed := &dialog{
		callID: d.callID, contact: d.contact, local: d.local, proxy: d.proxy, target: d.target,
		remote: header(res, "To"), remoteTag: tagOf(res, "To"),
		routes: recordRoutes(res), cseq: 1,
	}
	slices.Reverse(confirmed.routes)
	confirmed.refresh(res)
	return confirmed
}

func (f *Focus) contact(conference string) string { return "<" + f.uri(conference) + ">;isfocus" }

// refresh takes a new remote target from a message's Contact.
func (d *dialog) refresh(m sip.Message) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.target = cmp.Or(sipmsg.ParseAddress(header(m, "Contact")).URI, d.target)
}

func (d *dialog) request(method sip.RequestMethod, headers ...sip.Header) *sip.Request {
	d.mu.Lock()
	defer d.mu.Unlock()
	cseq := uint32(1) // the focus sends one INVITE in a dialog, and that first
	if method != sip.ACK && method != sip.CANCEL {
		d.cseq++
		cseq = d.cseq
	}
	var target sip.Uri
	_ = sip.ParseUri(d.target, &target) // a request to a bad target fails when it is sent
	req := sip.NewRequest(method, target)
	for _, route := range d.routes {
		req.AppendHeader(sip.NewHeader("Route", route))
	}
	req.AppendHeader(sip.NewHeader("From", d.local))
	req.AppendHeader(sip.NewHeader("To", d.remote))
	req.AppendHeader(sip.NewHeader("Call-ID", d.callID))
	req.AppendHeader(sip.NewHeader("CSeq", fmt.Sprint(cseq, " ", method)))
	if method == sip.INVITE || method == sip.NOTIFY {
		req.AppendHeader(sip.NewHeader("Contact", d.contact))
	}
	for _, h := range headers {
		req.AppendHeader(h)
	}
	req.SetTransport("UDP")
	req.SetDestination(cmp.Or(d.proxy, d.nextHop()))
	return req
}

func (d *dialog) nextHop() string {
	next := d.target
	if len(d.routes) > 0 {
		next = sipmsg.ParseAddress(d.routes[0]).URI
	}
	uri, _ := sipmsg.ParseURI(next)
	return net.JoinHostPort(uri.Host, strconv.Itoa(int(cmp.Or(uri.Port, 5060))))
}

// send returns a request's final status, which is 408 if none came.
func (f *Focus) send(ctx context.Context, req *sip.Request) int {
	res, err := f.client.Do(ctx, req)
	if err != nil {
		f.options.Log.Debug("a request got no answer", "method", req.Method, "error", err)
		return sip.StatusRequestTimeout
	}
	return res.StatusCode
}

// response answers req, with this tag if it is not in a dialog yet.
func response(req *sip.Request, status int, tag string, headers ...sip.Header) *sip.Response {
	res := sip.NewResponseFromRequest(req, status, sipmsg.StatusText(status), nil)
	if to := res.To(); to != nil && tag != "" {
		to.Params.Add("tag", tag)
	}
	for _, h := range headers {
		res.AppendHeader(h)
	}
	return res
}

func reply(req *sip.Request, tx sip.ServerTransaction, status int, headers ...sip.Header) {
	_ = tx.Respond(response(req, status, "", headers...)) // the sender repeats a request whose answer is lost
}

func header(m sip.Message, name string) string {
	if all := m.GetHeaders(name); len(all) > 0 {
		return strings.TrimSpace(all[0].Value())
	}
	return ""
}

func tagOf(m sip.Message, name string) string { return sipmsg.ParseAddress(header(m, name)).Tag() }

func recordRoutes(m sip.Message) []string {
	var routes []string
	for _, h := range m.GetHeaders("Record-Route") {
		routes = append(routes, h.Value())
	}
	return routes
}

// descriptionIn returns the SDP of a message, also from a multipart body.
func descriptionIn(m sip.Message) string {
	var carrier sipmsg.Message
	carrier.SetBody(header(m, "Content-Type"), m.Body())
	return carrier.SDP()
}

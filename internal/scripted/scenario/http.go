package scenario

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const maxResponse = 16 << 20

// A call is an HTTP step.
type call struct {
	details
	method, path, payload string
	status                int // 0 stands for any 2xx
}

type response struct {
	status int
	header http.Header
	body   []byte
	err    error
}

// A pendingCall runs in the background until "await".
type pendingCall struct {
	call
	done chan struct{}
	response
}

func compileHTTP(head string, d details) (func(*runner) error, error) {
	c := call{payload: strings.Join(d.body, "\n"), details: details{clauses: d.clauses}}
	if i := strings.Index(head, " {"); i >= 0 {
		head, c.payload = head[:i], head[i+1:]
	}
	words, mode := strings.Fields(head), ""
	if words[0] == "until" || words[0] == "async" {
		mode, words = words[0], words[1:]
	}
	if len(words) == 3 && statusSyntax.MatchString(words[2]) {
		c.status, _ = strconv.Atoi(words[2]) // three digits
		words = words[:2]
	}
	if len(words) != 2 || !methodSyntax.MatchString(words[0]) || words[1][0] != '/' {
		return nil, errors.New("want: [until|async] METHOD /path [STATUS] [{JSON}]")
	}
	c.method, c.path = words[0], words[1]
	return func(r *runner) error {
		request, err := r.prepare(c)
		if err != nil {
			return err
		}
		timeout := r.timeout
		switch mode {
		case "until":
			return r.poll(func() error { return r.judge(c, r.do(request, timeout)) })
		case "async":
			p := &pendingCall{call: c, done: make(chan struct{})}
			r.background = append(r.background, p)
			r.workers.Go(func() {
				defer close(p.done)
				p.response = r.do(request, 4*timeout) // it spans several steps
			})
			return nil
		}
		return r.judge(c, r.do(request, timeout))
	}, nil
}

// requestHeader prefixes the clauses that set a header of the request.
const requestHeader = "request."

func (r *runner) prepare(c call) (*http.Request, error) {
	path, err := r.expand(c.path)
	if err != nil {
		return nil, err
	}
	payload, err := r.expand(c.payload)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(c.method, r.server.HTTP+path, strings.NewReader(payload))
	if err != nil {
		return nil, err
	}
	if c.method != http.MethodGet {
		request.Header.Set("Content-Type", "application/json")
	}
	if r.token != "" && r.token != "none" {
		request.Header.Set("Authorization", "Bearer "+r.token)
	}
	for _, clause := range c.clauses {
		if name, ok := strings.CutPrefix(clause.field, requestHeader); ok {
			value, err := r.expand(clause.value)
			if err != nil {
				return nil, err
			}
			request.Header.Set(name, value)
		}
	}
	request.Host = request.Header.Get("Host")
	return request, nil
}

func (r *runner) do(request *http.Request, timeout time.Duration) response {
	ctx, cancel := context.WithTimeout(r.ctx, timeout)
	defer cancel()
	request = request.Clone(ctx)
	if request.ContentLength > 0 {
		request.Body, _ = request.GetBody() // reads from a string
	}
	answer, err := r.client.Do(request)
	if err != nil {
		return response{err: err}
	}
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxResponse))
	return response{answer.StatusCode, answer.Header, body, cmp.Or(err, answer.Body.Close())}
}

func (c call) wrongStatus(got response) error {
	if got.err == nil && got.status != c.status && (c.status != 0 || got.status/100 != 2) {
		return fmt.Errorf("%s %s: want %d, but got %d %.2000s", c.method, c.path, cmp.Or(c.status, 200), got.status, got.body)
	}
	return got.err
}

func (r *runner) judge(c call, got response) error {
	if err := c.wrongStatus(got); err != nil {
		return err
	}
	get := func(field string) reading {
		if name, ok := strings.CutPrefix(field, "header."); ok {
			values := got.header.Values(name)
			return reading{strings.Join(values, ", "), values != nil, len(values)}
		}
		return readJSON(got.body, field)
	}
	for _, clause := range c.clauses {
		if !strings.HasPrefix(clause.field, requestHeader) {
			if err := r.checkClause(clause, get); err != nil {
				return fmt.Errorf("%s %s: %w\n\n%.4000s", c.method, c.path, err, got.body)
			}
		}
	}
	return nil
}

func (r *runner) getJSON(path string, into any) error {
	c := call{method: http.MethodGet, path: path}
	request, err := r.prepare(c)
	if err != nil {
		return err
	}
	got := r.do(request, r.timeout)
	return cmp.Or(c.wrongStatus(got), json.Unmarshal(got.body, into))
}

// await waits for the calls in the background and checks their responses.
func (r *runner) await() error {
	calls := r.background
	r.background = nil
	for _, p := range calls {
		<-p.done // the request has a deadline
		if err := r.judge(p.call, p.response); err != nil {
			return err
		}
	}
	return nil
}

// backgroundFailure lets a step stop waiting for what a refused request will never cause.
func (r *runner) backgroundFailure() error {
	for _, p := range r.background {
		select {
		case <-p.done:
			if err := p.wrongStatus(p.response); err != nil {
				return err
			}
		default:
		}
	}
	return nil
}

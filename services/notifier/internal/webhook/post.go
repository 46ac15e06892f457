package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/baton-sip/baton/internal/config"
	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/schemas/subscriber"
)

// timeout bounds one attempt.
const timeout = 15 * time.Second

func newClient() *http.Client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = subscriber.Partitions
	return &http.Client{
		Transport: transport, Timeout: timeout,
		// Events go to the configured address and nowhere else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// post makes one attempt, in the structured mode of the CloudEvents HTTP binding.
func (s *Sender) post(ctx context.Context, hook config.Webhook, e *subscriber.Event) (err error) {
	started := time.Now()
	defer func() {
		result := "accepted"
		if err != nil {
			result = "failed"
		}
		s.attempts.WithLabelValues(hook.Name, result).Inc()
		s.durations.WithLabelValues(hook.Name).Observe(time.Since(started).Seconds())
	}()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, hook.URL, bytes.NewReader(e.JSON))
	if err != nil {
		return withoutURL(err)
	}
	id, timestamp := "msg_"+ident.Hash(32, e.Source(), e.ID()), strconv.FormatInt(started.Unix(), 10)
	req.Header.Set("Content-Type", "application/cloudevents+json; charset=utf-8")
	req.Header.Set("User-Agent", "Baton")
	req.Header.Set("Webhook-Id", id)
	req.Header.Set("Webhook-Timestamp", timestamp)
	if hook.Secret != "" {
		req.Header.Set("Webhook-Signature", sign(hook.Secret, id, timestamp, e.JSON))
	}
	res, err := s.client.Do(req)
	if err != nil {
		return withoutURL(err)
	}
	_, _ = io.CopyN(io.Discard, res.Body, 64<<10) // only so that the connection can be used again
	_ = res.Body.Close()
	if res.StatusCode/100 != 2 {
		return fmt.Errorf("the receiver answered %d %s", res.StatusCode, http.StatusText(res.StatusCode))
	}
	return nil
}

// withoutURL keeps the address out of logs, since it may hold a token.
func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}

// sign follows Standard Webhooks. A secret in its form, whsec_ and base64, is decoded, and any other is the key itself.
func sign(secret config.Secret, id, timestamp string, body []byte) string {
	key := []byte(secret)
	if encoded, ok := strings.CutPrefix(string(secret), "whsec_"); ok {
		if decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err == nil {
			key = decoded
		}
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

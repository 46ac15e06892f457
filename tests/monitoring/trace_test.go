package monitoring

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/baton-sip/baton/tests/internal/peers"
)

// checkTrace follows parents, which are only ever in the same trace.
func (o *observed) checkTrace(t *testing.T) {
	whole := regexp.MustCompile(`^baton-api POST /v1/transfers > .*baton-transfers RunWorkflow:.* > baton-edge edge command$`)
	peers.Eventually(t, func() error {
		paths := o.traces.paths()
		if !slices.ContainsFunc(paths, whole.MatchString) {
			return fmt.Errorf("no trace runs from the request through the workflow to the edge:\n%s", strings.Join(paths, "\n"))
		}
		return nil
	})
}

// collector receives OTLP over HTTP.
type collector struct {
	url   string
	mu    sync.Mutex
	spans map[spanID]span
}

type spanID struct{ trace, span string }

type span struct {
	label  string
	parent spanID
}

func startCollector(t *testing.T) *collector {
	c := &collector{spans: map[spanID]span{}}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/traces", func(_ http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return // the sender was stopped
		}
		var data otlp.TracesData // an export request has the same encoding
		if err := proto.Unmarshal(body, &data); err != nil {
			t.Errorf("the collector got something that is not OTLP: %v", err)
		}
		c.add(&data)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	c.url = server.URL
	return c
}

func (c *collector) add(data *otlp.TracesData) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range data.ResourceSpans {
		var program string
		for _, attribute := range resource.GetResource().GetAttributes() {
			if attribute.Key == "service.name" {
				program = attribute.Value.GetStringValue()
			}
		}
		for _, scope := range resource.ScopeSpans {
			for _, s := range scope.Spans {
				trace := string(s.TraceId)
				c.spans[spanID{trace, string(s.SpanId)}] = span{program + " " + s.Name, spanID{trace, string(s.ParentSpanId)}}
			}
		}
	}
}

// paths returns each span with its ancestors before it.
func (c *collector) paths() (paths []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.spans {
		path := s.label
		for parent, ok := c.spans[s.parent]; ok; parent, ok = c.spans[parent.parent] {
			path = parent.label + " > " + path
		}
		paths = append(paths, path)
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

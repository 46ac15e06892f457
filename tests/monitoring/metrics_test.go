package monitoring

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/baton-sip/baton/tests/internal/peers"
)

const (
	alertsFile    = "../../deploy/monitoring/alerts.yaml"
	dashboardFile = "../../deploy/monitoring/dashboard.json"
	manualFile    = "../../docs/monitoring.md"
)

var metricName = regexp.MustCompile(`\bbaton_[a-z_]+`)

func (o *observed) checkMetrics(t *testing.T) {
	named := map[string]string{}
	for _, file := range []string{alertsFile, dashboardFile, manualFile} {
		text, err := os.ReadFile(file)
		check(t, err)
		for _, name := range metricName.FindAllString(string(text), -1) {
			named[name] = file
		}
	}
	peers.Eventually(t, func() error {
		var scraped strings.Builder
		for _, url := range o.urls {
			body, err := send(t, http.MethodGet, url+"/metrics", "")
			if err != nil {
				return err
			}
			scraped.Write(body)
		}
		exported := map[string]bool{}
		for _, name := range metricName.FindAllString(scraped.String(), -1) {
			exported[name] = true
		}
		var problems []error
		for name, file := range named {
			if !exported[name] {
				problems = append(problems, fmt.Errorf("%s names %s, which no service exports", file, name))
			}
		}
		for _, sample := range []string{
			`baton_calls_started_total 2`, `baton_calls_live 1`, `baton_transfers_ended_total{result="succeeded"} 1`,
			`baton_transfers_stuck 0`, `baton_projector_partitions 16`, `baton_journal_dropped_total 0`,
			`baton_edge_trunk_up{trunk="carrier"} 1`, `baton_subscriber_lag{subscriber="webhook:crm"} 0`,
		} {
			if !strings.Contains(scraped.String(), "\n"+sample+"\n") {
				problems = append(problems, fmt.Errorf("no service exports %s", sample))
			}
		}
		return errors.Join(problems...)
	})
}

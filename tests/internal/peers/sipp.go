package peers

import (
	"context"
	"encoding/csv"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/scripted"
	"github.com/baton-sip/baton/internal/scripted/wire"
)

// SIPpStats are the totals of a SIPp run.
type SIPpStats struct {
	Successful, Failed, Retransmissions int
	// Rate is calls a second, over the whole run.
	Rate float64
}

func sippArgs(scenario, port string) []string {
	return []string{"-sn", scenario, "-i", "127.0.0.1", "-ci", "127.0.0.1", "-p", port, "-nostdin", "-buff_size", "4194304"}
}

// StartSIPpServer starts SIPp's built-in uas, and registers it at server as the user "service".
func StartSIPpServer(t testing.TB, server string) {
	t.Helper()
	p := newProcess(t, "SIPp's uas")
	address, port := freeAddress(t)
	p.start("sipp", sippArgs("uas", port)...)
	p.await(func() error { return listening(address) })

	// The built-in scenario cannot register, so another phone does it in its name.
	registrant, err := scripted.Open(scripted.Config{Name: "service", Server: server})
	must(t, err)
	defer registrant.Close()
	tx, err := registrant.StartRegister(scripted.Options{Headers: []wire.Header{{Name: "Contact", Value: "<sip:service@" + address + ">"}}})
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	if status, err := tx.Wait(ctx); status != 200 {
		t.Fatalf("REGISTER for SIPp: %d, %v", status, err)
	}
}

// listening sends a keep-alive, which a closed UDP port on loopback refuses at once.
func listening(address string) error {
	conn, err := net.Dial("udp", address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	for range 2 { // the second write reports the first one's fate
		if _, err := conn.Write([]byte("\r\n\r\n")); err != nil {
			return fmt.Errorf("SIPp is not listening: %w", err)
		}
	}
	return nil
}

// RunSIPp has SIPp's built-in uac call "service" through server, at rate calls a second.
func RunSIPp(t testing.TB, server string, calls, rate int) SIPpStats {
	t.Helper()
	p := newProcess(t, "SIPp's uac")
	_, port := freeAddress(t)
	limit := time.Duration(calls/rate)*time.Second + 2*Patience
	p.start("sipp", append(sippArgs("uac", port), "-m", strconv.Itoa(calls), "-l", strconv.Itoa(calls), "-r", strconv.Itoa(rate),
		"-recv_timeout", "40s", "-timeout", fmt.Sprint(int(limit.Seconds()), "s"), "-trace_stat", "-stf", "stats.csv", server)...)
	select {
	case <-p.exited:
	case <-time.After(limit + Patience):
		t.Fatal("SIPp did not end")
	}
	text, err := os.ReadFile(filepath.Join(p.dir, "stats.csv"))
	must(t, err)
	stats, err := parseSIPpStats(string(text))
	must(t, err)
	return stats
}

func parseSIPpStats(text string) (SIPpStats, error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = ';', -1
	rows, err := reader.ReadAll()
	if err != nil || len(rows) < 2 {
		return SIPpStats{}, fmt.Errorf("SIPp's statistics have %d rows: %w", len(rows), err)
	}
	last := rows[len(rows)-1]
	column := func(name string) float64 {
		i := slices.Index(rows[0], name)
		if i < 0 || i >= len(last) {
			err = fmt.Errorf("SIPp's statistics have no column %s", name)
			return 0
		}
		value, bad := strconv.ParseFloat(last[i], 64)
		if bad != nil {
			err = fmt.Errorf("SIPp's %s: %w", name, bad)
		}
		return value
	}
	stats := SIPpStats{int(column("SuccessfulCall(C)")), int(column("FailedCall(C)")), int(column("Retransmissions(C)")), column("CallRate(C)")}
	return stats, err
}

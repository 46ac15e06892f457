package journal

import (
	"strconv"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
)

// gaps counts, per partition, the dropped entries that the log has not been told of.
type gaps struct {
	edge, source string
	open         [ident.Partitions]schemas.Gap
	made         uint64
}

func (g *gaps) add(partition int, at time.Time) {
	gap := &g.open[partition]
	if gap.Dropped++; gap.Dropped == 1 {
		gap.Edge, gap.From = g.edge, siplog.Stamp(at)
	}
	gap.To = siplog.Stamp(at)
}

// entries have a key in place of a sequence number, since the numbers after a gap are already taken.
func (g *gaps) entries() []*pending {
	var entries []*pending
	for partition, gap := range g.open {
		if gap.Dropped > 0 {
			g.made++
			e := siplog.NewJSON(siplog.Gap, "", gap.To, gap)
			e.Source, e.Partition, e.Key = g.source, partition, "gap."+strconv.FormatUint(g.made, 10)
			entries = append(entries, &pending{Record: Record{Entry: e}})
		}
	}
	return entries
}

func (g *gaps) forget(entries []*pending) {
	for _, p := range entries {
		g.open[p.Entry.Partition] = schemas.Gap{}
	}
}

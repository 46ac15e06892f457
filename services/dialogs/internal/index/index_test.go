package index

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/baton-sip/baton/internal/ident"
	"github.com/baton-sip/baton/internal/siplog"
	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/services/dialogs/internal/feed"
)

func TestPruneKeepsWhatIsRecentOverARestart(t *testing.T) {
	dir, ctx, now := t.TempDir(), t.Context(), time.Now()
	alarm := func(err error) { t.Error(err) }
	x, partition := Open(dir, alarm), ident.Partition("id")
	var ids []string
	for i, at := range []time.Time{now.Add(-time.Hour), now} {
		ids = append(ids, ident.Call("id", "tag", uint32(i)))
		x.AddCall(&schemas.Call{ID: ids[i], StartedAt: at, EndedAt: at}, []byte("{}"))
		x.AddEntry(&siplog.Entry{CallID: "id"}, feed.Cursor{Sequence: uint64(i + 1), Stored: at.UnixNano()})
	}
	x.SetProgress(partition, 1, 0)
	if err := x.Prune(ctx, now.Add(-time.Minute)); err != nil {
		t.Fatal(err)
	}
	x.Close()
	x = Open(dir, alarm)
	defer x.Close()
	if listed, err := x.List(ctx, Calls, partition, &Filter{Limit: 9}); len(listed) != 1 || listed[0].ID != ids[1] {
		t.Errorf("the list is %v, %v", listed, err)
	}
	if record, err := x.Record(ctx, ids[0]); record != nil || err != nil {
		t.Errorf("the old record is %s, %v", record, err)
	}
	if places, err := x.Entries(ctx, "id", 0, 9); len(places) != 1 || places[0].Sequence != 2 {
		t.Errorf("the entries are at %v, %v", places, err)
	}
	if progress, err := x.Progress(ctx, partition); progress != 1 {
		t.Errorf("the progress is %d, %v", progress, err)
	}
}

func TestADamagedIndexStartsAfresh(t *testing.T) {
	dir := t.TempDir()
	x := Open(dir, func(err error) { t.Error(err) })
	x.SetProgress(0, 1, 0)
	x.Close()
	manifests, _ := filepath.Glob(filepath.Join(dir, "MANIFEST-*"))
	for _, manifest := range manifests {
		if err := os.Remove(manifest); err != nil {
			t.Fatal(err)
		}
	}
	alarms := 0
	x = Open(dir, func(error) { alarms++ })
	defer x.Close()
	if progress, err := x.Progress(t.Context(), 0); progress != 0 || err != nil || alarms == 0 {
		t.Errorf("the progress is %d after %d alarms: %v", progress, alarms, err)
	}
}

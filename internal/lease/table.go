package lease

import (
	"maps"
	"slices"
	"time"
)

// table is all that a group shares. It is one value in the bucket and changes
// only by compare-and-set, so every replica sees the same order of owners.
type table struct {
	Version int `json:"version"`
	// Members are keyed by an id that lasts for one run of a process.
	Members map[string]member `json:"members"`
	Grants  map[int]grant     `json:"grants"`
	// Token is the highest that was ever granted.
	Token uint64 `json:"token"`
}

const tableVersion = 1

type member struct {
	Name string `json:"name"`
	// Beat rises while the member lives.
	Beat uint64 `json:"beat"`
}

type grant struct {
	Member string `json:"member"`
	Token  uint64 `json:"token"`
}

func (t *table) remove(id string) {
	delete(t.Members, id)
	maps.DeleteFunc(t.Grants, func(_ int, g grant) bool { return g.Member == id })
}

// quota returns a member's even share of the partitions.
func (t *table) quota(id string, partitions int) int {
	ids := slices.Sorted(maps.Keys(t.Members))
	quota := partitions / len(ids)
	if slices.Index(ids, id) < partitions%len(ids) {
		quota++
	}
	return quota
}

// fill grants a member free partitions, up to its quota.
func (t *table) fill(id string, partitions int, now time.Time) {
	room := t.quota(id, partitions)
	for _, g := range t.Grants {
		if g.Member == id {
			room--
		}
	}
	for p := 0; p < partitions && room > 0; p++ {
		if _, taken := t.Grants[p]; !taken {
			// The clock keeps tokens rising even if the bucket is lost.
			t.Token = max(t.Token+1, uint64(now.UnixMicro()))
			t.Grants[p] = grant{Member: id, Token: t.Token}
			room--
		}
	}
}

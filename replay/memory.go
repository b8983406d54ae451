package replay

import (
	"container/heap"
	"context"
	"fmt"
	"sync"
)

// Memory is a Store for one process. It forgets everything when the process ends.
type Memory struct {
	mu     sync.Mutex
	limit  int
	ledger ledger
	table  memoryTable
}

// NewMemory returns a store of at most limit entries. When it is full, claims
// fail until some expire: nothing is evicted early.
func NewMemory(limit int) *Memory {
	return &Memory{limit: limit, table: memoryTable{records: map[key]record{}}}
}

// SetLimit changes the bound, and keeps every entry.
func (m *Memory) SetLimit(limit int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.limit = limit
}

// Claim implements [Store].
func (m *Memory) Claim(_ context.Context, c *Claim) error {
	if c.isZero() {
		return errZeroClaim
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ledger.sweep(&m.table, c); err != nil {
		return err
	}
	if err := m.ledger.admit(&m.table, c); err != nil {
		return err
	}
	if len(m.table.records)+len(c.items) > m.limit {
		return fmt.Errorf("the replay store is full at %d entries; raise `max_entries`", m.limit)
	}
	return m.ledger.write(&m.table, c)
}

// Release implements [Store].
func (m *Memory) Release(_ context.Context, c *Claim) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.ledger.release(&m.table, c)
}

// Check implements [Store].
func (*Memory) Check(context.Context) error { return nil }

// Close implements [Store].
func (*Memory) Close() error { return nil }

type memoryTable struct {
	records map[key]record
	queue   expiryQueue // also holds removed keys, until they reach its front
}

func (t *memoryTable) get(k key) (record, bool) {
	held, found := t.records[k]
	return held, found
}

func (t *memoryTable) put(k key, r record) error {
	t.records[k] = r
	// This is heap.Push, without the allocation for its interface argument.
	t.queue = append(t.queue, queued{r.expires, k})
	heap.Fix(&t.queue, len(t.queue)-1)
	// A released key stays in the queue. A client whose claims are released again and
	// again could grow the queue without bound, so rebuild it when most keys are stale.
	if len(t.queue) > 2*len(t.records)+1024 {
		t.queue = t.queue[:0]
		for k, r := range t.records {
			t.queue = append(t.queue, queued{r.expires, k})
		}
		heap.Init(&t.queue)
	}
	return nil
}

func (t *memoryTable) remove(k key, _ record) error {
	delete(t.records, k)
	return nil
}

func (t *memoryTable) earliest() (key, record, bool) {
	for len(t.queue) > 0 {
		first := t.queue[0]
		held, found := t.records[first.key]
		if found && held.expires == first.expires {
			return first.key, held, true
		}
		heap.Pop(&t.queue)
	}
	return key{}, record{}, false
}

type queued struct {
	expires int64
	key     key
}

// expiryQueue implements heap.Interface.
type expiryQueue []queued

func (q *expiryQueue) Len() int           { return len(*q) }
func (q *expiryQueue) Less(i, j int) bool { return (*q)[i].expires < (*q)[j].expires }
func (q *expiryQueue) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *expiryQueue) Push(x any)         { *q = append(*q, x.(queued)) }
func (q *expiryQueue) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil // no caller reads the result, and returning it would allocate
}

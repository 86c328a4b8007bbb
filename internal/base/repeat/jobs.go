package repeat

import (
	"context"
	"sync"
)

// Jobs runs work in the background, at most one job for each name. The zero value is ready.
type Jobs struct {
	mu        sync.Mutex
	running   map[string]*job
	isStopped bool
	all       sync.WaitGroup
}

type job struct{ cancel context.CancelFunc }

// Start starts work, unless a job with this name is still running.
func (j *Jobs) Start(name string, work func(context.Context)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.running[name] == nil {
		j.start(name, work)
	}
}

// Replace starts work, and cancels the running job with this name.
func (j *Jobs) Replace(name string, work func(context.Context)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if earlier := j.running[name]; earlier != nil {
		earlier.cancel()
	}
	j.start(name, work)
}

func (j *Jobs) start(name string, work func(context.Context)) {
	if j.isStopped {
		return
	}
	if j.running == nil {
		j.running = map[string]*job{}
	}
	ctx, cancel := context.WithCancel(context.Background())
	started := &job{cancel}
	j.running[name] = started
	j.all.Go(func() {
		defer cancel()
		work(ctx)
		j.mu.Lock()
		defer j.mu.Unlock()
		if j.running[name] == started {
			delete(j.running, name)
		}
	})
}

// Stop cancels all jobs and waits for them. No job starts after Stop.
func (j *Jobs) Stop() {
	j.mu.Lock()
	j.isStopped = true
	for _, running := range j.running {
		running.cancel()
	}
	j.mu.Unlock()
	j.all.Wait()
}

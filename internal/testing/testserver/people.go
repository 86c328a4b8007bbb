//go:build unix

package testserver

import (
	"context"
	"strings"
	"sync"

	"github.com/gambridge/gambridge/contract"
)

// People is a backend in memory that can be asked again. Everyone's password is [Password].
type People struct {
	mu      sync.Mutex
	byCode  map[string]Person
	failure error
	asked   int
	checked int
	thawed  chan struct{}
}

// Person is one of [People].
type Person struct {
	Code, Name, Email string
	Roles             []string
	Blocked           bool
	// Status is the answer to the right password, if it is not 1.
	Status contract.Status
}

// Put adds people, or replaces those with the same codes.
func (p *People) Put(people ...Person) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byCode == nil {
		p.byCode = map[string]Person{}
	}
	for _, person := range people {
		p.byCode[person.Code] = person
	}
}

// Fail makes every question fail, until it is given nil.
func (p *People) Fail(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failure = err
}

// Rechecks counts the calls of Recheck.
func (p *People) Rechecks() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.asked
}

// Checks counts the calls of Authenticate.
func (p *People) Checks() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.checked
}

// Freeze makes Recheck wait until thaw is called.
func (p *People) Freeze() (thaw func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	thawed := make(chan struct{})
	p.thawed = thawed
	return func() { close(thawed) }
}

// Authenticate takes a name or an email.
func (p *People) Authenticate(_ context.Context, login contract.Login) (contract.Result, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.checked++
	for _, person := range p.byCode {
		if !strings.EqualFold(login.Name, person.Name) && login.Name != person.Email {
			continue
		}
		if login.Password != Password {
			return contract.Result{Status: contract.StatusWrongPassword}, p.failure
		}
		return person.result(), p.failure
	}
	return contract.Result{Status: contract.StatusUnknownUser}, p.failure
}

// CanRecheck implements [contract.Rechecker].
func (p *People) CanRecheck(string) bool { return true }

// Recheck finds the person by code.
func (p *People) Recheck(_ context.Context, code string, _ contract.Login) (contract.Result, error) {
	p.mu.Lock()
	thawed := p.thawed
	p.mu.Unlock()
	if thawed != nil {
		<-thawed
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked++
	return p.byCode[code].result(), p.failure
}

func (p Person) result() contract.Result {
	if p.Status != 0 {
		return contract.Result{Status: p.Status}
	}
	user := contract.User{
		Code: p.Code, Email: p.Email, Roles: p.Roles,
		Properties: []contract.Property{{ID: contract.PropertyName, Value: p.Name}},
	}
	if p.Blocked {
		user.Properties = append(user.Properties, contract.Property{ID: contract.PropertyIsBlocked, Value: "true"})
	}
	return contract.Result{Status: contract.StatusOK, User: user}
}

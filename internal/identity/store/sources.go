package store

import "errors"

// Source is a row of gambridge_sources: a source that the configuration has or once had.
type Source struct {
	Name string `json:"-"`
	// Issuer names the remote provider whose ids the links hold. It is empty if that is not known.
	Issuer string `json:"issuer,omitempty"`
	// Beside lists the sources that were configured together with this one. So it is not one of them under a new name.
	Beside []string `json:"beside,omitempty"`
	// HasLinks is read from gambridge_links.
	HasLinks bool `json:"-"`
}

const selectSources = `SELECT name, details, EXISTS (SELECT 1 FROM gambridge_links WHERE source = name)
	FROM gambridge_sources `

func sourceTargets(s *Source) []any { return []any{&s.Name, details[Source]{s}, &s.HasLinks} }

// Sources returns all stored sources, in order of name.
func (t Tx) Sources() ([]Source, error) { return all(t, sourceTargets, selectSources+"ORDER BY name") }

// Source returns one source. If it is not stored, only its name is set.
func (t Tx) Source(name string) (Source, error) {
	row, err := one(all(t, sourceTargets, selectSources+"WHERE name = $1", name))
	if errors.Is(err, ErrNotFound) {
		return Source{Name: name}, nil
	}
	return row, err
}

// PutSource adds or replaces a source.
func (t Tx) PutSource(s Source) error {
	_, err := t.exec(`INSERT INTO gambridge_sources (name, details) VALUES ($1, $2)
		ON CONFLICT (name) DO UPDATE SET details = excluded.details`, s.Name, detailsOf(s))
	return err
}

// DeleteSource deletes a source's row, and leaves its links alone.
func (t Tx) DeleteSource(name string) error {
	_, err := t.exec("DELETE FROM gambridge_sources WHERE name = $1", name)
	return err
}

// CountLinks returns the number of a source's links.
func (t Tx) CountLinks(name string) (int, error) {
	return one(all(t, single[int], "SELECT count(*) FROM gambridge_links WHERE source = $1", name))
}

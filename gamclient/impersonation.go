package gamclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient/internal/store"
)

// Identity is a person as a provider describes them.
type Identity struct {
	// GUID is used only by KindGAMRemote.
	GUID       string
	ExternalID string
	// Name is empty if the provider's user name is not mapped.
	Name  string
	Email string
	// EmailUnverified is set if the provider says so. Such an email never matches a user.
	EmailUnverified bool
	FirstName       string
	LastName        string
	Properties      []contract.Property
	Attributes      []contract.Attribute
	// Roles holds external ids.
	Roles           []string
	ApplicationData string

	// sentName and sentEmail are an external service's, where Name and Email may be what was typed.
	sentName, sentEmail string
}

// says reports whether a yes-or-no property is true. GAM ignores the letter case of its id.
func (i Identity) says(id contract.PropertyID) bool {
	return slices.ContainsFunc(i.Properties, func(property contract.Property) bool {
		yes, _ := strconv.ParseBool(strings.ToLower(strings.TrimSpace(property.Value)))
		return yes && strings.EqualFold(strings.TrimSpace(string(property.ID)), string(id))
	})
}

// target is the type that this type's users belong to.
func (t AuthenticationType) target() string { return cmp.Or(t.Impersonate, t.Name) }

func (t AuthenticationType) isExternal() bool { return t.Authenticator != nil }

// enter takes, migrates or creates the user and starts the session, all in one transaction.
func (r *Repository) enter(ctx context.Context, t AuthenticationType, identity Identity, options SessionOptions) (session Session, err error) {
	if identity, err = t.accept(identity); err != nil {
		return Session{}, err
	}
	if identity.says(contract.PropertyMustChangePassword) && !identity.says(contract.PropertyIsBlocked) {
		return Session{}, ErrPasswordMustChange.Because("the type %s has sent MustChangePassword", t.Name)
	}
	var flagged error
	err = r.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(store.Key(t.userName(identity, "")), store.Key(identity.Email), identity.ExternalID, identity.GUID,
			store.Key(identity.sentName), store.Key(identity.sentEmail), options.DeviceID); err != nil {
			return err
		}
		row, err := r.storeUser(tx, t, identity, options.DeviceID)
		if err != nil {
			return err
		}
		if flagged = keptOut(row); flagged != nil {
			_, err = tx.EndSessions(row.GUID)
			return err
		}
		session, err = r.startSession(tx, row, t.Name, identity.ApplicationData, options)
		return err
	})
	return sessionIf(session, cmp.Or(err, flagged))
}

// accept refuses an identity that could not be recognised next time.
func (t AuthenticationType) accept(identity Identity) (Identity, error) {
	identity.Name, identity.Email = strings.TrimSpace(identity.Name), strings.TrimSpace(identity.Email)
	if strings.TrimSpace(identity.ExternalID) == "" {
		identity.ExternalID = ""
	}
	if t.Kind != KindGAMRemote {
		identity.GUID = ""
	}
	if identity.GUID != "" {
		parsed, err := uuid.Parse(identity.GUID)
		if err != nil || parsed == uuid.Nil {
			return identity, ErrIdentificationNotValid.Because("the provider's guid %.60q is not one", identity.GUID)
		}
		identity.GUID = parsed.String()
	}
	byEmail := identity.Email != "" && !identity.EmailUnverified && !t.MatchIDOnly
	if t.Kind == KindGAMRemote && identity.GUID == "" && identity.ExternalID == "" && !byEmail && identity.Name != "" {
		identity.ExternalID = "name:" + identity.Name // The scope user_username alone. The prefix keeps it from being someone's real id.
	}
	switch {
	case len(identity.ApplicationData) > contract.MaxApplicationDataBytes:
		return identity, ErrServiceFailed.Because("ApplicationData is larger than %d bytes", contract.MaxApplicationDataBytes)
	case identity.ExternalID != "", identity.GUID != "", t.Kind == KindGAMRemote && byEmail, t.isExternal() && !t.MatchIDOnly:
		return identity, checkKeys(identity.Name, identity.Email, identity.ExternalID, identity.sentName, identity.sentEmail)
	}
	return identity, ErrIdentificationNotValid.Because("the provider of %s sent no id for the user", t.Name)
}

func (r *Repository) storeUser(tx store.Tx, t AuthenticationType, identity Identity, deviceID string) (store.User, error) {
	before, exists, err := t.match(tx, identity)
	if err != nil {
		return before, err
	}
	currentName := before.Name
	if !exists && identity.GUID == "" {
		if before, exists, err = claimAnonymous(tx, deviceID); err != nil {
			return before, err
		}
	}
	if !exists {
		if others, err := tx.Users(store.ByGUID, identity.GUID, ""); err != nil || len(others) > 0 {
			return before, cmp.Or[error](err, ErrNameExists.Because("the provider's GUID %s belongs to a user of another type; impersonate that type, or delete that user", identity.GUID))
		}
		before = r.newRow()
		before.GUID = cmp.Or(identity.GUID, before.GUID)
	}
	row := r.overwrite(before, t, identity)
	// Only this type's own block is stored before it is refused.
	others := row
	others.BlockedBy = withoutType(row.BlockedBy, t)
	if err := keptOut(others); err != nil {
		return before, err
	}
	if row.Name = t.userName(identity, currentName); t.isExternal() {
		row.NameWriter = ""
	} else if store.Key(row.Name) != store.Key(currentName) {
		row.NameWriter = t.Name
	}
	if err := checkUnique(tx, row); err != nil {
		return row, t.withAdvice(err, identity, exists)
	}
	if exists {
		return row, tx.UpdateUser(before, row)
	}
	return row, tx.InsertUser(row)
}

func (t AuthenticationType) withAdvice(err error, identity Identity, matched bool) error {
	clash, isClash := errors.AsType[*Error](err)
	if !isClash {
		return err
	}
	advice := "change that user's name or email, or delete that user (gambridge user set, gambridge user delete)"
	if !matched && !t.isExternal() && identity.ExternalID != "" {
		advice = fmt.Sprintf("if that is the same person, give that user the external id %q (gambridge user set --external-id); if not, %s", identity.ExternalID, advice)
	}
	return clash.Code.Because("%w; %s", clash.Cause, advice)
}

// facebookNames is the namespace of the GUIDs that Facebook's users are named by. Changing it would rename them all.
var facebookNames = uuid.NewSHA1(uuid.NameSpaceDNS, []byte("facebook.com"))

// userName applies the kind's naming rule. current is the matched user's name, if there is one.
func (t AuthenticationType) userName(identity Identity, current string) string {
	if identity.EmailUnverified {
		identity.Email = ""
	}
	switch t.Kind {
	case KindGoogle:
		return cmp.Or(identity.Email, identity.ExternalID)
	case KindFacebook:
		return uuid.NewSHA1(facebookNames, []byte(identity.ExternalID)).String()
	case KindGAMRemote:
		return cmp.Or(identity.Name, current, identity.Email, identity.ExternalID, identity.GUID)
	}
	if t.target() != Local {
		current = ""
	}
	return cmp.Or(identity.Name, current, identity.ExternalID)
}

func withoutType(names []string, t AuthenticationType) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == t.Name })
}

func (r *Repository) overwrite(row store.User, t AuthenticationType, identity Identity) store.User {
	row.Type, row.DeviceHash = t.target(), ""
	row.SetExternalID(identity.ExternalID, t.Name, r.config.Now())
	row.RemoteGUID = identity.GUID
	row.BlockedBy = withoutType(row.BlockedBy, t)
	if identity.says(contract.PropertyIsBlocked) {
		row.BlockedBy = append(row.BlockedBy, t.Name)
	}
	row.FirstName, row.LastName, row.Attributes = identity.FirstName, identity.LastName, identity.Attributes
	// A remote provider's silence about the email means a scope that was not granted, not an address that is gone.
	if identity.Email != "" || t.isExternal() {
		row.SetEmail(identity.Email, identity.EmailUnverified, r.config.Now())
	}
	accepted := contract.PropertyIDs()
	row.Properties = slices.DeleteFunc(slices.Clone(identity.Properties), func(p contract.Property) bool { return !slices.Contains(accepted, p.ID) })
	if t.Function == AuthenticationAndRoles {
		row.Roles = nil
		for _, id := range identity.Roles {
			if role, known := r.config.roleByExternalID(id); known && !slices.Contains(row.Roles, role.Name) {
				row.Roles = append(row.Roles, role.Name)
			}
		}
	}
	return row
}

package contract

// Property sets one of the fields that GAM keeps for every user. Its JSON form is GAM's.
// A birthday is YYYY-MM-DD here; handlers and clients convert it to and from GAM's YYYY/MM/DD.
type Property struct {
	ID    PropertyID `json:"Id"`
	Value string     `json:"Value"`
}

// PropertyID names a user property. GAM silently ignores any other spelling than those below.
type PropertyID string

// The properties that GAM accepts.
const (
	PropertyName                   PropertyID = "name"
	PropertyBirthday               PropertyID = "Birthday"
	PropertyGender                 PropertyID = "Gender"
	PropertyURLImage               PropertyID = "URLImage"
	PropertyURLProfile             PropertyID = "URLProfile"
	PropertyPhone                  PropertyID = "Phone"
	PropertyAddress                PropertyID = "Address"
	PropertyAddress2               PropertyID = "Address2"
	PropertyCity                   PropertyID = "City"
	PropertyState                  PropertyID = "State"
	PropertyPostCode               PropertyID = "PostCode"
	PropertyLanguage               PropertyID = "Language"
	PropertyTimezone               PropertyID = "Timezone"
	PropertyDontReceiveInformation PropertyID = "DontReceiveInformation"
	PropertyIsBlocked              PropertyID = "IsBlocked"
	PropertyCannotChangePassword   PropertyID = "CannotChangePassword"
	PropertyMustChangePassword     PropertyID = "MustChangePassword"
	PropertyPasswordNeverExpires   PropertyID = "PasswordNeverExpires"
	PropertySecurityPolicyID       PropertyID = "SecurityPolicyId"
)

// PropertyIDs lists every property that GAM accepts.
func PropertyIDs() []PropertyID {
	return []PropertyID{
		PropertyName, PropertyBirthday, PropertyGender, PropertyURLImage, PropertyURLProfile,
		PropertyPhone, PropertyAddress, PropertyAddress2, PropertyCity, PropertyState,
		PropertyPostCode, PropertyLanguage, PropertyTimezone, PropertyDontReceiveInformation,
		PropertyIsBlocked, PropertyCannotChangePassword, PropertyMustChangePassword,
		PropertyPasswordNeverExpires, PropertySecurityPolicyID,
	}
}

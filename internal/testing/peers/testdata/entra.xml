<samlp:Response ID="_response" Version="2.0" IssueInstant="$NOW" Destination="$CALLBACK" InResponseTo="$REQUEST" xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"><Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">https://sts.example.test/tenant/</Issuer><samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status><Assertion ID="_assertion" IssueInstant="$NOW" Version="2.0" xmlns="urn:oasis:names:tc:SAML:2.0:assertion"><Issuer>https://sts.example.test/tenant/</Issuer>
<Subject><NameID Format="urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress">Ana@example.test</NameID><SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><SubjectConfirmationData InResponseTo="$REQUEST" NotOnOrAfter="$LATER" Recipient="$CALLBACK"/></SubjectConfirmation></Subject>
<Conditions NotBefore="$NOW" NotOnOrAfter="$LATER"><AudienceRestriction><Audience>$AUDIENCE</Audience></AudienceRestriction></Conditions>
<AttributeStatement>
<Attribute Name="http://schemas.microsoft.com/identity/claims/objectidentifier"><AttributeValue>0A1B2C3D-0000-4000-8000-000000000001</AttributeValue></Attribute>
<Attribute Name="http://schemas.microsoft.com/ws/2008/06/identity/claims/role"><AttributeValue>other</AttributeValue><AttributeValue>sales</AttributeValue></Attribute>
<Attribute Name="http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname"><AttributeValue>Añá</AttributeValue></Attribute>
<Attribute Name="http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress"><AttributeValue>ana@example.test</AttributeValue></Attribute>
<Attribute Name="http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"><AttributeValue>ana@corp.example.test</AttributeValue></Attribute>
</AttributeStatement>
<AuthnStatement AuthnInstant="$NOW" SessionIndex="_assertion"><AuthnContext><AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:Password</AuthnContextClassRef></AuthnContext></AuthnStatement></Assertion></samlp:Response>

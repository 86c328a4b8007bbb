<?php
// A login service as sites write it by hand: connect, bind, search, bind. It reads direct groups only.
function Execute($request)
{
    $in = $request->Gamwsloginin;
    $out = ['WSVersion' => '2.0', 'WSStatus' => 3, 'WSMessage' => ''];
    $ldap = ldap_connect(getenv('LDAP_URL'));
    ldap_set_option($ldap, LDAP_OPT_PROTOCOL_VERSION, 3);
    ldap_bind($ldap, 'cn=service,dc=example,dc=test', 'Right-pass1');
    $filter = '(uid=' . ldap_escape($in->Login, '', LDAP_ESCAPE_FILTER) . ')';
    $found = ldap_get_entries($ldap, ldap_search($ldap, 'ou=people,dc=example,dc=test', $filter, ['entryUUID', 'givenName', 'sn', 'mail', 'memberOf']));
    if ($found['count'] === 1 && $in->Password !== '' && @ldap_bind($ldap, $found[0]['dn'], $in->Password)) {
        $entry = $found[0];
        unset($entry['memberof']['count']);
        $out['WSStatus'] = 1;
        $out['User'] = [
            'Code' => $entry['entryuuid'][0], 'FirstName' => $entry['givenname'][0], 'LastName' => $entry['sn'][0], 'Email' => $entry['mail'][0],
            'Roles' => array_map(fn ($dn) => ldap_explode_dn($dn, 1)[0], $entry['memberof']),
        ];
    }
    ldap_unbind($ldap);
    return ['Gamwsloginout' => $out];
}

$server = new SoapServer(__DIR__ . '/login.wsdl');
$server->addFunction('Execute');
$server->handle();

<?php
// options.json has what a test changes of the defaults.
$metadata['https://simplesamlphp.example.com/idp'] = json_decode(file_get_contents(__DIR__ . '/../options.json'), true) + [
    'host' => '__DEFAULT__',
    'privatekey' => 'idp.key',
    'certificate' => 'idp.pem',
    'auth' => 'users',
];

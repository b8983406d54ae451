<?php
$config = [
    'users' => [
        'exampleauth:UserPass',
        'alice:secret' => ['mail' => ['alice@example.com'], 'displayName' => ['Zoë Müller']],
    ],
];

<?php
// Has a SimpleSAMLphp IdP release what a cloud's STS wants. The keys last four seconds.
$metadata['urn:example:cloud'] = [
    'AssertionConsumerService' => 'https://cloud.example/saml',
    'authproc' => [
        10 => [
            'class' => 'core:AttributeCopy',
            'urn:oid:1.3.6.1.4.1.5923.1.1.1.6' => 'https://aws.amazon.com/SAML/Attributes/RoleSessionName',
        ],
        20 => [
            'class' => 'core:AttributeAdd',
            'https://aws.amazon.com/SAML/Attributes/Role' =>
                'arn:aws:iam::123456789012:role/researcher,arn:aws:iam::123456789012:saml-provider/alpha',
            'https://aws.amazon.com/SAML/Attributes/SessionDuration' => '4',
        ],
    ],
];

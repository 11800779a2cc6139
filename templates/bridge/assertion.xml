<saml:Assertion xmlns:saml="{{ xml::ASSERTION }}" ID="_{{ self::random_token() }}" Version="2.0" IssueInstant="{{ xml::timestamp(now.clone()) }}">
<saml:Issuer>{{ issuer }}</saml:Issuer>
<saml:Subject>
<saml:NameID Format="{% if request.persistent_name %}{{ self::PERSISTENT }}{% else %}{{ self::TRANSIENT }}{% endif %}" NameQualifier="{{ issuer }}" SPNameQualifier="{{ request.provider.service.entity_id }}">{{ name_id }}</saml:NameID>
<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
<saml:SubjectConfirmationData InResponseTo="{{ request.id }}" Recipient="{{ request.consumer.location }}" NotOnOrAfter="{{ valid_until() }}"/>
</saml:SubjectConfirmation>
</saml:Subject>
<saml:Conditions NotBefore="{{ valid_from() }}" NotOnOrAfter="{{ valid_until() }}">
<saml:AudienceRestriction><saml:Audience>{{ request.provider.service.entity_id }}</saml:Audience></saml:AudienceRestriction>
</saml:Conditions>
<saml:AuthnStatement AuthnInstant="{{ xml::timestamp(user.session.started.clone()) }}" SessionIndex="_{{ self::random_token() }}" SessionNotOnOrAfter="{{ session_ends() }}">
<saml:AuthnContext><saml:AuthnContextClassRef>{{ request.context }}</saml:AuthnContextClassRef></saml:AuthnContext>
</saml:AuthnStatement>
{%- if !attributes.is_empty() %}
<saml:AttributeStatement>
{%- for (friendly_name, values) in attributes %}
{%- let (name, format) = self::wire_name(friendly_name) %}
<saml:Attribute Name="{{ name }}" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:{{ format }}" FriendlyName="{{ friendly_name }}">
{%- for value in values %}
<saml:AttributeValue>{{ value }}</saml:AttributeValue>
{%- endfor %}
</saml:Attribute>
{%- endfor %}
</saml:AttributeStatement>
{%- endif %}
</saml:Assertion>

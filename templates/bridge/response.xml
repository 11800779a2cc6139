<samlp:Response xmlns:samlp="{{ xml::PROTOCOL }}" xmlns:saml="{{ xml::ASSERTION }}" ID="_{{ self::random_token() }}" Version="2.0" IssueInstant="{{ xml::timestamp(SystemTime::now()) }}" Destination="{{ request.consumer.location }}" InResponseTo="{{ request.id }}">
<saml:Issuer>{{ issuer }}</saml:Issuer>
{%- match assertion %}
{%- when Ok(assertion) %}
<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>
{{ assertion|safe }}
{%- when Err(denial) %}
<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Responder"><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:{{ denial.code() }}"/></samlp:StatusCode></samlp:Status>
{%- endmatch %}
</samlp:Response>

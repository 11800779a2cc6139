{%- macro localized(element, texts, indent) %}
{%- for (language, text) in texts.0 %}
{{ indent }}<{{ element }} xml:lang="{{ language }}">{{ text }}</{{ element }}>
{%- endfor %}
{%- endmacro -%}
<?xml version="1.0" encoding="UTF-8"?>
<md:EntityDescriptor xmlns:md="{{ xml::METADATA }}" entityID="{{ provider.entity_id() }}">
  <md:Extensions>
    {% include "saml/tags.xml" %}
  </md:Extensions>
  <md:SPSSODescriptor protocolSupportEnumeration="{{ xml::PROTOCOL }}" AuthnRequestsSigned="{{ settings.sign_requests }}">
    <md:Extensions>
      <mdui:UIInfo xmlns:mdui="{{ xml::UI }}">
        {%- call localized("mdui:DisplayName", settings.display_name, "        ") %}{% endcall %}
        {%- call localized("mdui:Description", settings.description, "        ") %}{% endcall %}
        {%- call localized("mdui:InformationURL", settings.information_url, "        ") %}{% endcall %}
        {%- call localized("mdui:PrivacyStatementURL", settings.privacy_url, "        ") %}{% endcall %}
        {%- if let Some(logo) = settings.logo %}
        <mdui:Logo width="{{ logo.width }}" height="{{ logo.height }}">{{ logo.url }}</mdui:Logo>
        {%- endif %}
      </mdui:UIInfo>
    </md:Extensions>
    {%- for key in provider.keys.published() %}
    <md:KeyDescriptor use="signing">
      {{ key.key_info()|safe }}
    </md:KeyDescriptor>
    <md:KeyDescriptor use="encryption">
      {{ key.key_info()|safe }}
      {%- for algorithm in decrypt::ALGORITHMS %}
      <md:EncryptionMethod Algorithm="{{ algorithm }}"/>
      {%- endfor %}
    </md:KeyDescriptor>
    {%- endfor %}
    <md:AssertionConsumerService index="0" isDefault="true" Binding="{{ xml::POST_BINDING }}" Location="{{ provider.consumer_url() }}"/>
    <md:AssertionConsumerService index="1" Binding="{{ xml::PAOS_BINDING }}" Location="{{ provider.consumer_url() }}"/>
    {%- if !requested.is_empty() %}
    <md:AttributeConsumingService index="0">
      {%- call localized("md:ServiceName", settings.display_name, "      ") %}{% endcall %}
      {%- call localized("md:ServiceDescription", settings.description, "      ") %}{% endcall %}
      {%- include "saml/requested.xml" %}
    </md:AttributeConsumingService>
    {%- endif %}
  </md:SPSSODescriptor>
  {%- if let Some(organization) = settings.organization %}
  <md:Organization>
    {%- call localized("md:OrganizationName", organization.name, "    ") %}{% endcall %}
    {%- call localized("md:OrganizationDisplayName", organization.display_name(), "    ") %}{% endcall %}
    {%- call localized("md:OrganizationURL", organization.url, "    ") %}{% endcall %}
  </md:Organization>
  {%- endif %}
  {%- for contact in settings.contacts %}
  {%- if contact.kind == ContactKind::Security %}
  <md:ContactPerson contactType="other" xmlns:remd="http://refeds.org/metadata" remd:contactType="http://refeds.org/metadata/contactType/security">
  {%- else %}
  <md:ContactPerson contactType="{{ contact.kind }}">
  {%- endif %}
    {%- if let Some(name) = contact.name %}
    <md:GivenName>{{ name }}</md:GivenName>
    {%- endif %}
    <md:EmailAddress>mailto:{{ contact.email }}</md:EmailAddress>
  </md:ContactPerson>
  {%- endfor %}
</md:EntityDescriptor>


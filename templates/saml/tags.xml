<mdattr:EntityAttributes xmlns:mdattr="{{ xml::ENTITY_ATTRIBUTES }}" xmlns:saml="{{ xml::ASSERTION }}">
      {%- for (name, values) in tags %}
      <saml:Attribute Name="{{ name }}" NameFormat="{{ xml::URI_FORMAT }}">
        {%- for value in values %}
        <saml:AttributeValue>{{ value }}</saml:AttributeValue>
        {%- endfor %}
      </saml:Attribute>
      {%- endfor %}
    </mdattr:EntityAttributes>

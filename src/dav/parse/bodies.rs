//! The bodies of PROPFIND, PROPPATCH and LOCK. Unknown elements are passed over, as RFC 4918 asks.

use std::collections::BTreeSet;

use roxmltree::{Document, NS_XML_URI, Node};

use super::xml::{self, malformed};
use crate::dav::markup::DAV;
use crate::state::properties::{Content, Name};
use crate::web::Result;

const XMLNS_URI: &str = "http://www.w3.org/2000/xmlns/";
/// A listing repeats the names for every member.
const MAX_WANTED_BYTES: usize = 16 << 10;
const MAX_UPDATE_BYTES: usize = 1 << 20;
const MAX_OWNER_BYTES: usize = 4 << 10;

/// What a PROPFIND asks for.
#[derive(Debug)]
pub(in crate::dav) enum Wanted {
    /// `allprop`, and the properties to include besides.
    All(Vec<Name>),
    Names,
    These(Vec<Name>),
}

impl Wanted {
    pub(in crate::dav) fn parse(text: &str) -> Result<Self> {
        let document = xml::parse(text)?;
        let propfind = root(&document, "propfind")?;
        let names = |list: Option<Node>| {
            let (mut room, mut seen) = (MAX_WANTED_BYTES, BTreeSet::new());
            let elements = list.iter().flat_map(Node::children).filter(Node::is_element);
            let mut names =
                elements.map(|element| name(element, &mut room)).collect::<Result<Vec<_>, _>>()?;
            names.retain(|name| seen.insert(name.clone()));
            Ok(names)
        };
        match (child(propfind, "prop"), child(propfind, "allprop"), child(propfind, "propname")) {
            (prop @ Some(_), None, None) => names(prop).map(Self::These),
            (None, Some(_), None) => names(child(propfind, "include")).map(Self::All),
            (None, None, Some(_)) => Ok(Self::Names),
            _ => Err(malformed("propfind needs one of prop, allprop and propname")),
        }
    }
}

/// One instruction of a PROPPATCH.
#[derive(Debug)]
pub(in crate::dav) struct Update {
    pub(in crate::dav) name: Name,
    /// None removes the property.
    pub(in crate::dav) content: Option<Content>,
}

impl Update {
    pub(in crate::dav) fn parse_all(text: &str) -> Result<Vec<Self>> {
        let document = xml::parse(text)?;
        let (mut updates, mut room) = (Vec::new(), MAX_UPDATE_BYTES);
        for instruction in root(&document, "propertyupdate")?.children() {
            let sets = instruction.has_tag_name((DAV, "set"));
            if !sets && !instruction.has_tag_name((DAV, "remove")) {
                continue;
            }
            let lists = instruction.children().filter(|node| node.has_tag_name((DAV, "prop")));
            for element in lists.flat_map(|list| list.children()).filter(Node::is_element) {
                let content = sets.then(|| content(element, &mut room)).transpose()?;
                updates.push(Self { name: name(element, &mut room)?, content });
            }
        }
        if updates.is_empty() { Err(malformed("propertyupdate names no property")) } else { Ok(updates) }
    }
}

#[derive(Debug)]
pub(in crate::dav) struct LockInfo {
    pub(in crate::dav) shared: bool,
    /// The `owner` element, or nothing.
    pub(in crate::dav) owner: String,
}

impl LockInfo {
    pub(in crate::dav) fn parse(text: &str) -> Result<Self> {
        let document = xml::parse(text)?;
        let info = root(&document, "lockinfo")?;
        let has = |outer, inner| child(info, outer).and_then(|outer| child(outer, inner)).is_some();
        let shared = has("lockscope", "shared");
        if !has("locktype", "write") || shared == has("lockscope", "exclusive") {
            return Err(malformed("lockinfo must ask for a write lock, either shared or exclusive"));
        }
        let mut room = MAX_OWNER_BYTES;
        let owner = child(info, "owner").map(|owner| xml::standalone(owner, &mut room)).transpose()?;
        Ok(Self { shared, owner: owner.unwrap_or_default() })
    }
}

fn root<'a, 'input>(document: &'a Document<'input>, name: &str) -> Result<Node<'a, 'input>> {
    Some(document.root_element())
        .filter(|root| root.has_tag_name((DAV, name)))
        .ok_or_else(|| malformed(format_args!("its root is not {name} in the namespace DAV:")))
}

fn child<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.children().find(|node| node.has_tag_name((DAV, name)))
}

fn name(element: Node, room: &mut usize) -> Result<Name> {
    let (namespace, local) = (element.tag_name().namespace().unwrap_or(""), element.tag_name().name());
    // A reply could not bind these to a prefix of its own.
    if namespace == NS_XML_URI || namespace == XMLNS_URI {
        return Err(malformed("a property is in a namespace that XML reserves"));
    }
    xml::spend(room, namespace.len() + local.len())?;
    Ok(Name(namespace.to_owned(), local.to_owned()))
}

fn content(element: Node, room: &mut usize) -> Result<Content> {
    let is_plain = element.attributes().len() == 0
        && element.first_element_child().is_none()
        && xml::inherited_language(element).is_none();
    if is_plain {
        Ok(Content::Text(element.children().filter(Node::is_text).filter_map(|text| text.text()).collect()))
    } else {
        xml::standalone(element, room).map(Content::Xml)
    }
}

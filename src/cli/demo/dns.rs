//! The demo's name server: one NAPTR record for each institute.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use hickory_resolver::proto::op::{Message, ResponseCode};
use hickory_resolver::proto::rr::rdata::NAPTR;
use hickory_resolver::proto::rr::{Name, RData, Record, RecordType};
use tokio::net::UdpSocket;

use crate::base::address::Domain;

const TTL_SECONDS: u32 = 60;

/// Answers on a free loopback port, with the entity id of each domain's IdP.
pub(super) async fn start(zone: Vec<(Domain, String)>) -> io::Result<SocketAddr> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = socket.local_addr()?;
    tokio::spawn(async move {
        let mut packet = [0; 4096];
        while let Ok((length, sender)) = socket.recv_from(&mut packet).await {
            if let Some(reply) = answer(&zone, &packet[..length]) {
                // A resolver asks again for a lost reply.
                let _ = socket.send_to(&reply, sender).await;
            }
        }
    });
    Ok(address)
}

fn answer(zone: &[(Domain, String)], packet: &[u8]) -> Option<Vec<u8>> {
    let question = Message::from_vec(packet).ok()?;
    let query = question.queries.first()?;
    let mut reply = Message::response(question.metadata.id, question.metadata.op_code);
    reply.metadata.authoritative = true;
    reply.metadata.recursion_desired = question.metadata.recursion_desired;
    reply.add_query(query.clone());
    let asked = Domain::parse(&query.name.to_ascii()).ok();
    match zone.iter().find(|(domain, _)| Some(domain) == asked.as_ref()) {
        Some((_, entity_id)) if query.query_type == RecordType::NAPTR => {
            let expression = format!("!^.*$!{entity_id}!").into_bytes().into();
            let record = NAPTR::new(100, 10, [b'u'].into(), (*b"aai+idp").into(), expression, Name::root());
            reply.add_answer(Record::from_rdata(query.name.clone(), TTL_SECONDS, RData::NAPTR(record)));
        }
        Some(_) => {}
        None => reply.metadata.response_code = ResponseCode::NXDomain,
    }
    reply.to_vec().ok()
}

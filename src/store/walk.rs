//! Walking a tree of real folders, one listing at a time.

use futures::{StreamExt, stream};

use super::{Entry, MAX_WALK_DEPTH, Member, MemberKind, Pages, StoreError, child_key};

/// `members` lists one folder, with suffixes relative to it. A folder comes before its members.
pub(super) fn descend(
    top: String,
    members: impl Fn(String) -> Pages<Member> + Send + 'static,
) -> Pages<Member> {
    let open = move |suffix: String| match suffix.matches('/').count() {
        ..=MAX_WALK_DEPTH => (members(child_key(&top, suffix.trim_start_matches('/'))), suffix),
        _ => (stream::iter([Err(StoreError::Denied("too deep".into()))]).boxed(), suffix),
    };
    let first = open(String::new());
    stream::try_unfold((open, first, Vec::new()), |(open, mut current, mut waiting)| async move {
        loop {
            match current.0.next().await {
                Some(Ok(mut page)) => {
                    for member in &mut page {
                        member.suffix.insert_str(0, &current.1);
                        if member.kind == MemberKind::Folder {
                            waiting.push(member.suffix.clone());
                        }
                    }
                    return Ok(Some((page, (open, current, waiting))));
                }
                None | Some(Err(StoreError::Missing)) => match waiting.pop() {
                    Some(suffix) => current = open(suffix),
                    None => return Ok(None),
                },
                Some(Err(StoreError::Denied(_))) if !current.1.is_empty() => {
                    let closed =
                        Member { suffix: current.1, kind: MemberKind::Closed, ..Entry::folder("").into() };
                    return Ok(Some((
                        vec![closed],
                        (open, (stream::empty().boxed(), String::new()), waiting),
                    )));
                }
                Some(Err(error)) => return Err(error),
            }
        }
    })
    .boxed()
}

//! Making, linking and retiring people's records.

mod administration;
mod enrolment;
mod held;
mod homes;
mod introduction;
mod leaving;
mod linking;

//! JSON rows as a table for a terminal.

use chrono::DateTime;
use serde_json::Value;

use crate::cli::terminal::printable;

const TIMES: [&str; 3] = ["started", "last_used", "ends"];

/// `found` is one row, or an array of them.
pub(super) fn render(found: &Value, columns: &[&str]) -> String {
    let rows = found.as_array().map_or(std::slice::from_ref(found), Vec::as_slice);
    let heading: Vec<_> = columns.iter().map(|column| column.replace('_', " ").to_uppercase()).collect();
    let mut lines = vec![heading];
    lines.extend(rows.iter().map(|row| columns.iter().map(|column| cell(column, &row[column])).collect()));
    let width =
        |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).min(60);
    let widths: Vec<_> = (0..columns.len()).map(width).collect();
    let mut table = String::new();
    for line in &lines {
        let cells: Vec<_> = line.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        table.push_str(cells.join("  ").trim_end());
        table.push('\n');
    }
    table
}

fn cell(column: &str, value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(holds) => if *holds { "yes" } else { "no" }.into(),
        Value::Number(number) => {
            let time =
                number.as_i64().filter(|_| TIMES.contains(&column)).and_then(DateTime::from_timestamp_secs);
            time.map_or_else(|| number.to_string(), |time| time.to_string())
        }
        Value::String(text) => printable(text),
        Value::Array(items) => items.iter().map(|item| cell(column, item)).collect::<Vec<_>>().join(", "),
        Value::Object(_) if value["manager"] == true => format!("{} (manager)", cell(column, &value["id"])),
        Value::Object(_) => cell(column, &value["id"]),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn columns_line_up_and_control_characters_are_replaced() {
        let rows = json!([{ "name": "ä\u{1b}[2J", "ends": 86_400 }, { "name": "b" }]);
        let table = "NAME   ENDS\nä\u{FFFD}[2J  1970-01-02 00:00:00 UTC\nb      -\n";
        assert_eq!(super::render(&rows, &["name", "ends"]), table);
    }
}

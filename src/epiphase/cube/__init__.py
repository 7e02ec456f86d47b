"""The stored result: its layout, writing, opening and format version."""

"""What people read: words, tables, charts and PDFs. The dashboard and the PDFs share them."""

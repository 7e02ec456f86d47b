"""Files as people save them: bytes to text, text to documents, documents to typed settings."""

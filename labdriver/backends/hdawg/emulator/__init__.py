"""An HDAWG and its data server, known only by what is uploaded to them."""

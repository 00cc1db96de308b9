"""The whole product: real maps, the demo, installed copies, servers, crashes and a browser."""

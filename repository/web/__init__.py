"""What all pages and API routes share: errors, headers, downloads and health."""

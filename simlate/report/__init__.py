"""Tables, figures and HTML reports of results. Nothing here simulates or estimates."""

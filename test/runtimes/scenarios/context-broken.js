throw new URIError('This module does not load');
